// Package kv keeps key-value data on disk. It is user data, not cache: nothing is evicted, and
// damage is reported and left in place.
package kv

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/pflag"
	bolt "go.etcd.io/bbolt"

	"github.com/traefik-lscache/traefik-lscache/plugin/units"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const defaultMaxSize = "256m"

// Options holds the flags as they were typed.
type Options struct {
	MaxSize string // empty: the default
	// Yield frees about so many bytes of the disk, and reports whether it had any to give. It can be nil.
	Yield func(bytes int64) bool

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

// Store is the KeyValue and Backup services on one file.
type Store struct {
	pb.UnimplementedKeyValueServer
	pb.UnimplementedBackupServer

	yield func(bytes int64) bool
	path  string
	quota int64
	now   func() time.Time
	log   *slog.Logger

	wake    chan struct{}
	stop    chan struct{}
	stopped chan struct{}

	restoring atomic.Int64 // imports under way
	// Only the goroutine that commits uses these.
	attempt  attempt
	shrunkAt time.Time

	// mu guards what follows. The goroutine that commits, which alone sets file and trouble, reads them without it.
	mu            sync.RWMutex
	file          *file // nil while there is trouble
	trouble       error
	tally         tally // of the file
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
		path: filepath.Join(dir, "kv", "values.db"), quota: quota, now: options.now, yield: options.Yield, log: log,
		wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan struct{}),
		deferred: map[Name]*pb.Value{},
	}
	if s.now == nil {
		s.now = time.Now
	}
	// A damaged file stops only the values. The other causes are mistakes in how the agent is run.
	if err := s.open(); errors.Is(err, errInUse) || errors.Is(err, errLaterFormat) {
		return nil, fmt.Errorf("cannot open the key-value data in %s, which is left as it is: %w", s.path, err)
	} else if err != nil {
		s.logTrouble(err)
	}
	go s.run()
	go s.sweepRegularly()
	return s, nil
}

func (s *Store) view(read func(*bolt.Tx) error) error {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.viewLocked(read)
}

func (s *Store) viewLocked(read func(*bolt.Tx) error) error {
	if s.file == nil {
		return s.trouble
	}
	return s.file.view(read)
}

func (s *Store) load(tx *bolt.Tx, counted *tally) error {
	if err := prepare(tx); err != nil {
		return err
	}
	damaged := 0
	err := tx.Bucket(headsBucket).ForEach(func(name, record []byte) error {
		if head, size, err := decodeHead(name, record); err == nil {
			counted.add(head.GetSubject().GetMiddleware(), 1, size)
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
	if s.file == nil {
		return lost
	}
	return errors.Join(lost, s.file.db.Close())
}
