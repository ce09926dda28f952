package store

import (
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
)

// Reading the journal of a million entries takes about ten seconds, which is longer than plugins trust
// their memory without an agent. So a large journal is loaded in the background. Meanwhile lookups miss,
// bodies are refused, listings wait, and purges are deferred.

// maxPromptLoad is the size of the largest journal that Open loads before it returns. It holds about
// 20,000 entries, and takes a fraction of a second.
const maxPromptLoad = 16 << 20

// ErrLoading means that the store cannot read or write entries yet.
var ErrLoading = errors.New("the store is still loading its entries")

// start loads the store, or begins to. Whatever is likely to fail is tried before it returns.
func (s *Store) start() error {
	size, err := journal.Check(s.path(journalName))
	if err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, journal.ErrDamaged) {
		return err
	}
	if s.deferred, err = openDeferred(s.path(deferredName), s.lock); err != nil {
		return err
	}
	if size <= maxPromptLoad && s.options.HoldLoad == nil {
		defer close(s.loadEnded)
		return s.load()
	}
	s.workers.Go(s.loadInBackground)
	return nil
}

func (s *Store) loadInBackground() {
	defer close(s.loadEnded)
	if s.options.HoldLoad != nil {
		select {
		case <-s.options.HoldLoad:
		case <-s.stop:
			return
		}
	}
	began := time.Now()
	if err := s.load(); err == nil {
		s.log.Info("loaded the store", "entries", s.Stats("").Entries, "took", time.Since(began).Round(time.Millisecond))
	} else if !errors.Is(err, errInterrupted) {
		s.log.Error("cannot load the store, so Traefik caches in memory only until the agent is restarted", "error", err)
	}
}

func (s *Store) load() error {
	loaded, err := replay(s.path(journalName), s.stopping)
	if errors.Is(err, journal.ErrDamaged) {
		s.log.Error("starting with an empty cache, because the damage could hide a purge", "error", err)
	}
	if errors.Is(err, journal.ErrDamaged) || errors.Is(err, os.ErrNotExist) {
		loaded = &contents{index: index.New()}
		loaded.journal, err = journal.Create(s.path(journalName))
	}
	if err != nil {
		return err
	}
	deferred := s.adopt(loaded)
	// The file of deferred purges may go only once the journal has their effect. Sync logs its own failure.
	if deferred.exists() && s.Sync() == nil {
		deferred.remove()
	}
	deferred.close()
	close(s.loaded)
	signal(s.wake)
	signal(s.sweep)
	s.workers.Go(s.keepHouse)
	s.workers.Go(s.maintain)
	s.workers.Go(s.keepQuotas)
	return nil
}

// adopt puts the loaded entries in use. They stay hidden from lookups until the deferred purges have been applied.
func (s *Store) adopt(loaded *contents) *deferredPurges {
	s.writes.Lock()
	defer s.writes.Unlock()
	loaded.index.Hide()
	s.mu.Lock()
	s.contents = *loaded
	s.mu.Unlock()
	// The last process may have left removals unflushed.
	s.mustSync = s.journal.Size()

	deferred := s.deferred
	s.purge(deferred.selectors)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.deferred = nil
	if !s.hidden {
		s.index.Reveal()
	}
	return deferred
}

// Loaded is closed once the store reads and writes entries.
func (s *Store) Loaded() <-chan struct{} { return s.loaded }

// Loading reports whether Loaded is still open.
func (s *Store) Loading() bool {
	select {
	case <-s.loaded:
		return false
	default:
		return true
	}
}

// awaitLoad is for the calls whose answer would be wrong without the entries. It fails if the load has.
func (s *Store) awaitLoad() error {
	<-s.loadEnded
	if s.Loading() {
		return fmt.Errorf("the store in %s could not be loaded", s.options.Dir)
	}
	return nil
}
