package store

import (
	"errors"
	"fmt"
	"os"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// eagerPurge is the largest purge whose entries leave the index before it returns.
	eagerPurge = 256
	maxBacklog = 32 << 20
)

// Purge applies compiled selectors and returns how many entries they reached. No later lookup sees
// those entries as they were, but the purge is durable only after Sync. While the store is loading,
// the number is not known and is given as 0.
func (s *Store) Purge(selectors []*purge.Selector) int64 {
	s.writes.Lock()
	defer s.writes.Unlock()
	if s.deferred != nil {
		s.deferred.add(selectors)
		return 0
	}
	return s.purge(selectors)
}

// purge needs writes.
func (s *Store) purge(selectors []*purge.Selector) int64 {
	plan := s.index.PlanReading(selectors, s.readDetail)
	frames, err := s.encodePlan(plan)
	if err == nil && len(frames) == 0 {
		return 0
	}
	s.unsaved = s.unsaved || err != nil
	s.recordRemovals(frames)
	s.mu.Lock()
	count := s.index.Apply(plan)
	s.mu.Unlock()
	s.removed[pb.Removal_CAUSE_PURGED].Add(count)
	if len(plan.Remove.Groups) == 0 && len(plan.Remove.Slots) <= eagerPurge {
		s.reclaim(len(plan.Remove.Slots))
	}
	return count
}

func (s *Store) encodePlan(plan *index.Plan) ([]byte, error) {
	frames, err := appendGroups(nil, kindRemoveGroup, plan.Remove.Groups)
	if err != nil {
		return nil, err
	}
	frames = s.appendIDs(frames, kindRemove, plan.Remove.Slots)
	frames = s.appendIDs(frames, kindStale, plan.Stale.Slots)
	return appendGroups(frames, kindStaleGroup, plan.Stale.Groups)
}

// reclaim discards up to limit purged entries and returns their number. It needs writes.
func (s *Store) reclaim(limit int) int {
	s.mu.Lock()
	n := 0
	for n < limit && s.discard(s.index.Reclaimable(), pb.Removal_CAUSE_PURGED) {
		n++
	}
	s.mu.Unlock()
	s.index.Tidy()
	return n
}

// recordRemovals cannot fail: what the journal does not take now is owed to it. It needs writes.
func (s *Store) recordRemovals(frames []byte) {
	if s.unsaved {
		return
	}
	s.backlog = append(s.backlog, frames...)
	if s.catchUp() != nil && len(s.backlog) > maxBacklog {
		s.backlog, s.unsaved = nil, true
	}
}

var errUnsaved = errors.New("the journal could not record a purge")

// catchUp writes the removals that are owed. It needs writes.
func (s *Store) catchUp() error {
	if s.unsaved {
		return errUnsaved
	}
	if len(s.backlog) == 0 {
		return nil
	}
	if _, err := s.journal.Append(s.backlog); err != nil {
		return s.failed(err)
	}
	s.backlog, s.mustSync = nil, s.journal.Size()
	return nil
}

// Sync makes every removal so far durable, evictions and replacements too: a purge that matched
// nothing relies on them. If the journal cannot take them, Sync empties the cache instead.
func (s *Store) Sync() error {
	if loading, durable := s.syncDeferred(); durable {
		return nil
	} else if loading {
		// The disk has not taken a deferred purge, so only the loaded journal can make it last.
		if err := s.awaitLoad(); err != nil {
			return err
		}
	}
	// Deleting files would slow the flush, so it starts afterwards.
	defer signal(s.wake)
	current, offset, err := s.owed()
	if err != nil {
		// Deleting what was purged, or a share of the rest, may make room for the records.
		s.relieve()
		current, offset, err = s.owed()
	}
	if err == nil {
		// A journal is closed only once its successor is durable, or the folder is gone.
		if err = current.Sync(offset); err == nil || errors.Is(err, os.ErrClosed) {
			return nil
		}
	}
	return s.abandon(err)
}

func (s *Store) owed() (*journal.Journal, int64, error) {
	s.writes.Lock()
	defer s.writes.Unlock()
	err := s.catchUp()
	return s.journal, s.mustSync, err
}

// abandon empties the cache, which is the one way to make a purge last without writing anything.
func (s *Store) abandon(cause error) error {
	s.writes.Lock()
	defer s.writes.Unlock()
	s.dropAll()
	if err := s.journal.Reset(); err != nil {
		s.unsaved = true
		err = fmt.Errorf("the store is not writable, so the purge would not outlast a restart: %w", err)
		s.warn("cannot empty the journal", err)
		return err
	}
	s.log.Error("emptied the cache, because a purge could not be recorded", "error", cause)
	return nil
}

// dropAll purges the index for a journal that starts anew. It needs writes.
func (s *Store) dropAll() {
	plan := s.index.Plan([]*purge.Selector{{}})
	s.mu.Lock()
	count := s.index.Apply(plan)
	s.mu.Unlock()
	s.removed[pb.Removal_CAUSE_DAMAGED].Add(count)
	s.backlog, s.mustSync, s.unsaved = nil, 0, false
	s.generation++
	signal(s.wake)
}

// restore starts an empty cache if the journal or the whole folder has been deleted or cut short.
func (s *Store) restore() error {
	s.writes.Lock()
	defer s.writes.Unlock()
	if intact, err := s.journal.At(s.path(journalName)); intact || err != nil {
		return err
	}
	s.dropAll()
	if err := s.relock(); err != nil {
		return err
	}
	created, err := journal.Create(s.path(journalName))
	if err != nil {
		return err
	}
	s.log.Error("the journal was deleted or cut short; starting with an empty cache", "dir", s.options.Dir)
	s.mu.Lock()
	old := s.journal
	s.journal = created
	s.mu.Unlock()
	signal(s.sweep)
	return old.Close()
}

func (s *Store) relock() error {
	named, err := os.Stat(s.options.Dir)
	if held, heldErr := s.lock.Stat(); err == nil && heldErr == nil && os.SameFile(named, held) {
		return nil
	}
	lock, err := lockFolder(s.options.Dir)
	if err != nil {
		return err
	}
	_ = s.lock.Close()
	s.lock = lock
	return nil
}
