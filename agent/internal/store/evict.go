package store

import (
	"errors"
	"syscall"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Levels, in hundredths of the limits. Eviction starts in the background above highWater and ends at
// lowWater. A writer that finds the store above full waits for it, so the limits hold under any load.
const (
	lowWater  = 95
	highWater = 97
	full      = 100
)

const (
	// batchSize bounds how long housekeeping holds the locks.
	batchSize = 128
	// Plugins report their hits late, so the expiry scan stays this far behind the clock.
	expiryLag = 5 * time.Second
	// The expiry scan visits the whole index in this many seconds, or sooner if it is small.
	expiryRound    = 60
	minExpiryVisit = 16384
)

// garbage is an entry that has left the index and still has its files.
type garbage struct {
	index.Removed
	cause   pb.Removal_Cause
	journal *journal.Journal
}

// over needs mu.
func (s *Store) over(level int64) bool {
	return s.index.Load().Total > s.options.MaxSize/full*level ||
		s.index.Memory() > s.options.MaxMemory/full*level
}

func (s *Store) isOver(level int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.over(level)
}

func (s *Store) makeRoom() {
	s.mu.Lock()
	behind := s.over(full) || len(s.garbage) > 8*batchSize
	s.mu.Unlock()
	if behind {
		s.evictWhile(func() bool { return s.over(highWater) })
	}
}

// evictWhile frees entries, the purged ones first, for as long as the condition holds.
func (s *Store) evictWhile(crowded func() bool) { s.evictFrom(s.index.Victim, crowded) }

func (s *Store) evictFrom(victim func() index.Slot, crowded func() bool) {
	for more := true; more; s.dispose() {
		more = s.evictBatch(victim, crowded) == batchSize && !s.stopping()
	}
}

func (s *Store) evictBatch(victim func() index.Slot, crowded func() bool) int {
	s.writes.Lock()
	defer s.writes.Unlock()
	var ids []byte
	n := 0
	s.mu.Lock()
	for ; n < batchSize && crowded(); n++ {
		slot := s.index.Reclaimable()
		if slot == 0 {
			if slot = victim(); slot == 0 {
				break
			}
			id := s.index.ID(slot)
			ids = append(ids, id[:]...)
		}
		s.discard(slot, pb.Removal_CAUSE_EVICTED)
	}
	s.mu.Unlock()
	if ids != nil {
		s.recordRemovals(journal.Frame(nil, kindRemove, ids))
		signal(s.evicted)
	}
	s.index.Tidy()
	return n
}

// relieve gives up a tenth of the store if the disk has filled before the store did.
func (s *Store) relieve() {
	s.dispose()
	if !s.diskFull.Swap(false) {
		return
	}
	s.mu.Lock()
	target := s.index.Cost() / 10 * 9
	s.mu.Unlock()
	s.evictWhile(func() bool { return s.index.Cost() > target })
}

// dispose deletes the files of discarded entries.
func (s *Store) dispose() {
	s.mu.Lock()
	batch := s.garbage
	s.garbage = nil
	s.mu.Unlock()
	for _, item := range batch {
		s.unlink(bodyPath(item.Place, ""))
		for i, encoding := range Encodings {
			if item.Copies&(1<<i) != 0 {
				s.unlink(bodyPath(item.Place, encoding))
			}
		}
		s.feed.announce(item)
	}
}

func (s *Store) stopping() bool {
	select {
	case <-s.stop:
		return true
	default:
		return false
	}
}

// keepHouse does the work that should follow a change at once.
func (s *Store) keepHouse() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	var cursor index.Slot
	for {
		select {
		case <-s.stop:
			return
		case <-s.wake:
		case now := <-ticker.C:
			s.repair()
			s.checkInodes()
			cursor = s.expire(cursor, now.Add(-expiryLag).UnixMilli())
		}
		s.relieve()
		if s.isOver(highWater) {
			s.evictWhile(func() bool { return s.over(lowWater) })
		}
		s.writes.Lock()
		reclaimed := s.reclaim(batchSize)
		s.writes.Unlock()
		if reclaimed > 0 {
			signal(s.wake)
		}
	}
}

var errNoInode = errors.New("the file system has no free inode")

// checkInodes names a cause that a failed write gives only as "no space left on device".
func (s *Store) checkInodes() {
	var disk syscall.Statfs_t
	if syscall.Statfs(s.options.Dir, &disk) == nil && disk.Files > 0 && disk.Ffree == 0 {
		s.warn("cannot create files in the store", errNoInode)
	}
}

// repair brings the journal back in step with the index after a fault.
func (s *Store) repair() {
	if err := s.restore(); err != nil {
		s.warn("cannot restore the store's folder", err)
	}
	s.writes.Lock()
	behind := s.unsaved || len(s.backlog) > 0
	s.writes.Unlock()
	if behind {
		// Sync logs its failure, and the next tick tries again.
		_ = s.Sync()
	}
}

// expire removes the expired among the next share of the entries, and returns where it stopped.
func (s *Store) expire(cursor index.Slot, now int64) index.Slot {
	s.mu.Lock()
	last := s.index.Last()
	s.mu.Unlock()
	end := min(last, cursor+max(minExpiryVisit, last/expiryRound))
	for cursor < end {
		var expired []index.Slot
		s.writes.Lock()
		s.mu.Lock()
		for stop := min(end, cursor+8*batchSize); cursor < stop; {
			if cursor++; s.index.Expired(cursor, now) {
				expired = append(expired, cursor)
			}
		}
		s.mu.Unlock()
		s.remove(expired, pb.Removal_CAUSE_EXPIRED)
		s.writes.Unlock()
	}
	if cursor == last {
		return 0
	}
	return cursor
}
