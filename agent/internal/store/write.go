package store

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// MaxTags is the most tags that an entry can have.
const MaxTags = 16384

// Commit stores the entry with the writer's body, which it sets as the entry's only one. It evicts
// the oldest of the key's variants past maxVariants, counting the public and each client apart.
func (s *Store) Commit(w *Writer, entry *pb.Entry, maxVariants int) error {
	if w.failure != nil {
		return w.failure
	}
	entry.Bodies, entry.PurgedStale = []*pb.Body{w.body()}, false
	frame, err := encodeEntry(entry, w.place.Serial, false)
	if err != nil {
		return err
	}
	s.writes.Lock()
	defer s.writes.Unlock()
	place, err := s.appendEntry(frame, w.place)
	if err != nil {
		return err
	}
	item := itemOf(entry, place, time.Now().UnixMilli())

	s.mu.Lock()
	replaced := s.discard(s.index.Find(item.Subject.Key, item.Variant), pb.Removal_CAUSE_REPLACED)
	replaced = s.discard(s.index.FindID(item.ID), pb.Removal_CAUSE_REPLACED) || replaced
	s.welcome(&w.account, s.insert(item))
	w.keep()
	s.mu.Unlock()

	if replaced {
		s.mustSync = s.journal.Size()
	}
	s.stored.Add(1)
	if maxVariants > 0 {
		s.remove(s.index.Surplus(item.Subject.Key, item.Subject.Client, maxVariants), pb.Removal_CAUSE_EVICTED)
	}
	if replaced || s.isOver(highWater) {
		signal(s.wake)
	}
	return nil
}

func (s *Store) insert(item *index.Item) index.Slot {
	s.recordBytes += int64(item.Length)
	return s.index.Insert(item)
}

// Refresh replaces the metadata of the entry with the same id, key and variant, and sets the
// entry's bodies to those it keeps. allow is asked about the subject that is stored.
func (s *Store) Refresh(entry *pb.Entry, allow func(*pb.Subject) bool) error {
	id, err := ParseID(entry.Id)
	if err != nil {
		return err
	}
	s.writes.Lock()
	defer s.writes.Unlock()
	slot, old, err := s.current(id)
	if err != nil {
		return err
	}
	if old.Entry.Subject.Key != entry.Subject.Key || old.Entry.Variant != entry.Variant || !allow(old.Entry.Subject) {
		return ErrNotFound
	}
	entry.Bodies, entry.PurgedStale = old.Entry.Bodies, false
	frame, err := encodeEntry(entry, old.Serial, false)
	if err != nil {
		return err
	}
	place, err := s.appendEntry(frame, old.Place)
	if err != nil {
		return err
	}
	// The entry may have lost a tag, so the old record must not outlive a purge of that tag.
	s.mustSync = s.journal.Size()
	item := itemOf(entry, place, time.Now().UnixMilli())
	s.mu.Lock()
	s.forget(slot)
	s.index.Use(s.insert(item), old.Hits, old.UsedAt)
	s.mu.Unlock()
	s.index.Tidy()
	return nil
}

// Drop removes an entry, and reports whether it was there.
func (s *Store) Drop(id index.ID, cause pb.Removal_Cause) bool {
	s.writes.Lock()
	defer s.writes.Unlock()
	slot := s.index.FindID(id)
	if slot == 0 || s.index.Purged(slot) {
		return false
	}
	s.remove([]index.Slot{slot}, cause)
	return true
}

// removeAt removes an entry unless it has been written anew since its place was read.
func (s *Store) removeAt(place index.Place, cause pb.Removal_Cause) {
	s.writes.Lock()
	defer s.writes.Unlock()
	if at, ok := s.locateID(place.ID); ok && at.Place == place {
		s.remove([]index.Slot{s.index.FindID(place.ID)}, cause)
	}
}

// remove records and discards entries. It needs writes.
func (s *Store) remove(slots []index.Slot, cause pb.Removal_Cause) {
	if len(slots) > 0 {
		s.recordRemovals(s.appendIDs(nil, kindRemove, slots))
		s.mu.Lock()
		for _, slot := range slots {
			s.discard(slot, cause)
		}
		s.mu.Unlock()
		signal(s.wake)
	}
	s.index.Tidy()
}

// discard takes an entry, if there is one, out of the index and queues its files for deletion.
// It needs both locks.
func (s *Store) discard(slot index.Slot, cause pb.Removal_Cause) bool {
	if slot == 0 {
		return false
	}
	removed := s.forget(slot)
	if removed.Purged {
		cause = pb.Removal_CAUSE_PURGED
	} else {
		s.removed[cause].Add(1)
	}
	s.garbage = append(s.garbage, garbage{Removed: removed, cause: cause, journal: s.journal})
	return true
}

// appendEntry writes an entry's record after any removals that are still owed. It needs writes.
func (s *Store) appendEntry(frame []byte, place index.Place) (index.Place, error) {
	if err := s.catchUp(); err != nil {
		return place, err
	}
	offset, err := s.journal.Append(frame)
	if err != nil {
		return place, s.failed(err)
	}
	place.Offset, place.Length = offset, uint32(len(frame))
	return place, nil
}
