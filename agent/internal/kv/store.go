// Package kv keeps key-value data on disk. It is user data, not cache: nothing is evicted, and
// damage is reported and left in place.
package kv

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/pflag"
	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/traefik-lscache/traefik-lscache/plugin/units"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const defaultMaxSize = "256m"

// Options holds the flags as they were typed.
type Options struct {
	MaxSize string // empty: the default

	now func() time.Time
}

// Register adds the flags of the key-value store.
func (o *Options) Register(flags *pflag.FlagSet) {
	flags.StringVar(&o.MaxSize, "kv-max-size", defaultMaxSize, "`size` of the quota for key-value data, apart from --max-size")
}

// Usage says how much of the quota is taken.
type Usage struct {
	Values   int64
	Bytes    int64
	MaxBytes int64
}

// Store is the KeyValue service on one file.
type Store struct {
	pb.UnimplementedKeyValueServer

	db    atomic.Pointer[bolt.DB]
	path  string
	quota int64
	now   func() time.Time
	log   *slog.Logger

	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	mu            sync.RWMutex // guards what follows
	tally         tally        // of the file
	queue         []*write
	deferred      map[Name]*pb.Value // acknowledged, but not yet in the file
	deferredBytes int64
	unwritten     int64 // the most that queued and deferred writes can add to the tally
	failure       error // of the latest transaction
	closed        bool
}

// Open opens the store under dir/kv, and creates it if there is none.
func Open(dir string, options Options, log *slog.Logger) (*Store, error) {
	if options.MaxSize == "" {
		options.MaxSize = defaultMaxSize
	}
	quota, err := units.ParseSize(options.MaxSize)
	if err != nil {
		return nil, fmt.Errorf("--kv-max-size: %w", err)
	}
	s := &Store{
		path: filepath.Join(dir, "kv", "values.db"), quota: quota, now: options.now, log: log,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
		deferred: map[Name]*pb.Value{},
	}
	if s.now == nil {
		s.now = time.Now
	}
	db, err := OpenFile(s.path, s.load)
	if err != nil {
		return nil, fmt.Errorf("cannot open the key-value data in %s, which is left as it is "+
			"(restore it from a backup, or move it away to start empty): %w", s.path, err)
	}
	s.db.Store(db)
	go s.run()
	go s.sweepRegularly()
	return s, nil
}

// OpenFile opens or creates a bbolt file and runs load in its first transaction. Damage comes back
// as an error, and a new file outlives a power failure.
func OpenFile(path string, load func(*bolt.Tx) error) (*bolt.DB, error) {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return nil, err
	}
	var db *bolt.DB
	err := guard(func() (err error) {
		// Mode 0600: Traefik may have this volume mounted, and has no business here.
		db, err = bolt.Open(path, 0o600, &bolt.Options{Timeout: time.Second, FreelistType: bolt.FreelistMapType})
		if errors.Is(err, bolterrors.ErrTimeout) {
			return errors.New("another process has it open")
		}
		if err != nil {
			return err
		}
		return errors.Join(db.Update(load), syncFolder(folder), syncFolder(filepath.Dir(folder)))
	})
	if err != nil && db != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, err
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

// guard turns the panics and memory faults with which bbolt meets a damaged page into an error.
func guard(use func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return use()
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	return guard(func() error { return s.db.Load().View(read) })
}

func (s *Store) load(tx *bolt.Tx) error {
	if err := prepare(tx); err != nil {
		return err
	}
	damaged := 0
	err := tx.Bucket(headsBucket).ForEach(func(name, record []byte) error {
		if head, size, err := decodeHead(name, record); err == nil {
			s.tally.add(head.GetSubject().GetMiddleware(), 1, size)
		} else {
			damaged++
		}
		return nil
	})
	if damaged > 0 {
		s.log.Error("some key-value data is damaged; reading it fails until it is set again or deleted",
			"file", s.path, "values", damaged)
	}
	return err
}

func (s *Store) deleted() bool {
	_, err := os.Stat(s.path)
	return errors.Is(err, os.ErrNotExist)
}

// restore writes the open file back under its name. People delete the agent's folder to clear the
// cache, and later writes would be acknowledged into a file that ends with the process.
func (s *Store) restore() error {
	if err := os.MkdirAll(filepath.Dir(s.path), 0o750); err != nil {
		return err
	}
	restored, err := s.copyFile()
	if err != nil {
		return err
	}
	if err := os.Rename(restored, s.path); err != nil {
		return errors.Join(err, os.Remove(restored))
	}
	db, err := OpenFile(s.path, prepare)
	if err != nil {
		return errors.Join(err, os.Remove(s.path))
	}
	s.log.Warn("the key-value file was deleted while in use, and has been written again", "file", s.path)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.db.Swap(db).Close()
}

// Close writes the deferred values and closes the file.
func (s *Store) Close() error {
	s.mu.Lock()
	wasClosed := s.closed
	s.closed = true
	s.mu.Unlock()
	if wasClosed {
		return nil
	}
	close(s.stop)
	<-s.stopped
	var lost error
	if len(s.deferred) > 0 {
		lost = fmt.Errorf("%d deferred values did not reach %s: %w", len(s.deferred), s.path, s.failure)
	}
	return errors.Join(lost, s.db.Load().Close())
}
