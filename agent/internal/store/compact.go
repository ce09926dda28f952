package store

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
)

const (
	newJournalName = journalName + ".new"
	retryDelay     = 30 * time.Second
)

var errInterrupted = errors.New("the work was interrupted")

// maintain does the long jobs, apart from eviction so that they never hold it up.
func (s *Store) maintain() {
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	s.unlink(newJournalName)
	var failedAt, sweptAt time.Time
	for {
		select {
		case <-s.stop:
			return
		case <-s.sweep:
			s.sweepLeftovers()
			sweptAt = time.Now()
		case <-s.evicted:
		case <-ticker.C:
		}
		if time.Since(sweptAt) > retryDelay && s.leftovers.Swap(false) {
			signal(s.sweep)
		}
		if time.Since(failedAt) > retryDelay && s.bloated() {
			if err := s.compact(); err != nil && !errors.Is(err, errInterrupted) {
				s.warn("cannot compact the journal", err)
				failedAt = time.Now()
			}
		}
	}
}

// bloated bounds the dead records. Entries are charged for two copies of the live ones, so the dead
// are what a compaction takes beyond the store's size.
func (s *Store) bloated() bool {
	s.writes.Lock()
	defer s.writes.Unlock()
	return s.journal.Size()-s.recordBytes > min(s.recordBytes, s.options.MaxSize/16)+min(1<<20, s.options.MaxSize/32)
}

// snapshot is the live part of a journal, up to an offset.
type snapshot struct {
	journal    *journal.Journal
	end        int64
	generation int
	records    []liveRecord
	moved      []int64 // new offsets by slot; 0 for a record that was not copied
}

type liveRecord struct {
	offset int64
	length uint32
	slot   index.Slot
	stale  bool
}

// compact rewrites the journal with only its live records. Changes go on meanwhile, and their
// records are copied as they are at the end.
func (s *Store) compact() error {
	next, err := journal.Create(s.path(newJournalName))
	if err != nil {
		return s.failed(err)
	}
	snap := s.snapshot()
	if err = s.copyLive(snap, next); err == nil {
		err = s.switchTo(next, snap)
	}
	if err != nil {
		s.unlink(newJournalName)
		return errors.Join(err, next.Close())
	}
	return snap.journal.Close()
}

func (s *Store) snapshot() *snapshot {
	s.writes.Lock()
	defer s.writes.Unlock()
	snap := &snapshot{
		journal: s.journal, end: s.journal.Size(), generation: s.generation,
		records: make([]liveRecord, 0, s.index.Len()), moved: make([]int64, s.index.Last()+1),
	}
	s.index.Each(func(slot index.Slot, place index.Place, stale bool) {
		snap.records = append(snap.records, liveRecord{place.Offset, place.Length, slot, stale})
	})
	return snap
}

func (s *Store) copyLive(snap *snapshot, next *journal.Journal) error {
	slices.SortFunc(snap.records, func(a, b liveRecord) int { return cmp.Compare(a.offset, b.offset) })
	var frames []byte
	for batch := range slices.Chunk(snap.records, batchSize) {
		if s.stopping() {
			return errInterrupted
		}
		frames = frames[:0]
		for _, live := range batch {
			// A damaged record stays behind, and its entry is dropped when it is next read.
			if record, err := snap.journal.Read(live.offset, live.length); err == nil {
				snap.moved[live.slot] = next.Size() + int64(len(frames))
				frames = journal.Frame(frames, entryKind(live.stale), record.Payload)
			}
		}
		if _, err := next.Append(frames); err != nil {
			return s.failed(err)
		}
	}
	return next.Sync(next.Size())
}

func (s *Store) switchTo(next *journal.Journal, snap *snapshot) error {
	s.writes.Lock()
	defer s.writes.Unlock()
	if s.generation != snap.generation {
		return errInterrupted
	}
	shift := next.Size() - snap.end
	if err := next.CopyTail(s.journal, snap.end); err != nil {
		return s.failed(err)
	}
	// Until the rename is durable, a power failure brings back the old journal.
	if err := errors.Join(next.Sync(next.Size()), s.journal.Sync(s.mustSync)); err != nil {
		return err
	}
	if err := os.Rename(s.path(newJournalName), s.path(journalName)); err != nil {
		return err
	}
	if err := s.lock.Sync(); err != nil {
		s.warn("cannot flush the store's folder", err)
		s.unsaved = true
	}
	s.mustSync = 0
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal = next
	s.index.Relocate(func(slot index.Slot, offset int64) int64 {
		if offset >= snap.end {
			return offset + shift
		}
		return snap.moved[slot]
	})
	return nil
}
