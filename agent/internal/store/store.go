// Package store keeps cached responses on disk.
//
// The journal is the truth: it holds each entry's metadata and each removal, in order, and the index
// is rebuilt from it at the start. Bodies are immutable files, which the entry's record makes visible.
// Entries are never flushed, since checksums catch what a power failure leaves. Purges are.
package store

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	journalName = "cache.journal"
	dirMode     = 0o750
	fileMode    = 0o640
)

// Options configures a store. Sizes are in bytes.
type Options struct {
	Dir       string
	MaxSize   int64 // on disk
	MaxMemory int64 // of the index
	Quotas    Quotas
	Logger    *slog.Logger
	// HoldLoad, if set, makes the store load in the background, and only once it is closed. It is for tests.
	HoldLoad <-chan struct{}
}

// Store is one folder of cached responses.
type Store struct {
	options Options
	log     *slog.Logger

	// writes admits one change at a time, and is held across journal appends and long scans.
	// mu is held only briefly, so lookups wait for neither. A change to the index needs both.
	writes sync.Mutex
	mu     sync.Mutex
	contents
	deferred *deferredPurges // nil once the store has loaded
	hidden   bool            // between Hide and Reveal

	// These need only mu, as do the index's hits and its count of what is being written.
	garbage   []garbage
	admission admission

	// Guarded by writes.
	lock       *os.File
	backlog    []byte // removals that the journal has not taken yet
	mustSync   int64  // the end of the last removal in the journal
	generation int    // rises when the journal's content is discarded
	unsaved    bool   // the journal lacks removals for good, and must be emptied

	unnamed   sync.Map // the paths of bodies that are not committed yet
	diskFull  atomic.Bool
	leftovers atomic.Bool // a file could not be deleted
	stored    atomic.Int64
	removed   [pb.Removal_CAUSE_DAMAGED + 1]atomic.Int64
	feed      feed

	loaded    chan struct{}
	loadEnded chan struct{} // also closed by a load that fails

	wake     chan struct{}
	sweep    chan struct{}
	evicted  chan struct{} // the journal may have outgrown its share
	stop     chan struct{}
	workers  sync.WaitGroup
	warnedAt atomic.Int64
}

// contents is what a load makes of a folder.
type contents struct {
	index       *index.Index
	journal     *journal.Journal // nil while the store is loading
	recordBytes int64            // of the records that the index refers to; writes is enough to change it
}

// Open takes over a folder, creating it if need be, and loads what it holds. A large store is still
// Loading when Open returns.
func Open(options Options) (*Store, error) {
	s := &Store{
		options: options, log: options.Logger, contents: contents{index: index.New()}, admission: newAdmission(),
		loaded: make(chan struct{}), loadEnded: make(chan struct{}),
		wake: make(chan struct{}, 1), sweep: make(chan struct{}, 1), evicted: make(chan struct{}, 1), stop: make(chan struct{}),
	}
	var err error
	if s.lock, err = lockFolder(options.Dir); err != nil {
		return nil, err
	}
	if err := s.start(); err != nil {
		return nil, errors.Join(fmt.Errorf("open the store in %s: %w", options.Dir, err), s.lock.Close())
	}
	return s, nil
}

// lockFolder locks the folder itself: that needs no free space, and ends with the process.
func lockFolder(dir string) (*os.File, error) {
	if err := os.MkdirAll(dir, dirMode); err != nil {
		return nil, fmt.Errorf("create the store's folder: %w", err)
	}
	folder, err := os.Open(dir)
	if err != nil {
		return nil, fmt.Errorf("open the store's folder: %w", err)
	}
	if err := syscall.Flock(int(folder.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); err != nil {
		_ = folder.Close()
		if errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, fmt.Errorf("another agent is using %s: stop it, or choose another --dir", dir)
		}
		return nil, fmt.Errorf("lock %s: %w", dir, err)
	}
	return folder, nil
}

func (s *Store) path(name string) string { return filepath.Join(s.options.Dir, name) }

// Close stops the background work and releases the folder.
func (s *Store) Close() error {
	close(s.stop)
	s.workers.Wait()
	s.dispose()
	err := s.Sync()
	if s.Loading() {
		s.deferred.close()
		return errors.Join(err, s.lock.Close())
	}
	return errors.Join(err, s.journal.Close(), s.lock.Close())
}

// Dir is the store's folder.
func (s *Store) Dir() string { return s.options.Dir }

// MaxBody is the size of the largest body. A larger one would push out most other entries.
func (s *Store) MaxBody() int64 { return min(s.options.MaxSize/2, index.MaxCost/2) }

// Stats describes a store. The counters run from its opening.
type Stats struct {
	Entries, Bytes, MaxBytes                            int64
	Stored, Purged, Evicted, Expired, Replaced, Damaged int64
}

// Stats gives the entries and bytes of one middleware, or of all if it is empty.
func (s *Store) Stats(middleware string) Stats {
	s.writes.Lock()
	entries, bytes := s.index.Usage(middleware)
	s.writes.Unlock()
	return Stats{
		Entries: entries, Bytes: bytes, MaxBytes: s.options.MaxSize,
		Stored:   s.stored.Load(),
		Purged:   s.removed[pb.Removal_CAUSE_PURGED].Load(),
		Evicted:  s.removed[pb.Removal_CAUSE_EVICTED].Load(),
		Expired:  s.removed[pb.Removal_CAUSE_EXPIRED].Load(),
		Replaced: s.removed[pb.Removal_CAUSE_REPLACED].Load(),
		Damaged:  s.removed[pb.Removal_CAUSE_DAMAGED].Load(),
	}
}

// Hide makes lookups miss every present entry until Reveal. Purges still reach them.
func (s *Store) Hide() {
	s.change(func() {
		s.hidden = true
		s.index.Hide()
	})
}

// Reveal undoes Hide.
func (s *Store) Reveal() {
	s.change(func() {
		s.hidden = false
		s.index.Reveal()
	})
}

func (s *Store) change(apply func()) {
	s.writes.Lock()
	defer s.writes.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	apply()
}

// warn logs a fault at most once in ten seconds, since a bad disk fails every request.
func (s *Store) warn(message string, err error) {
	now, last := time.Now().UnixMilli(), s.warnedAt.Load()
	if now-last > 10_000 && s.warnedAt.CompareAndSwap(last, now) {
		s.log.Warn(message, "error", err)
	}
}

// failed notes a write error and returns it.
func (s *Store) failed(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		s.diskFull.Store(true)
		signal(s.wake)
	}
	s.warn("cannot write to the store", err)
	return err
}

func signal(channel chan struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}
