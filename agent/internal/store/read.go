package store

import (
	"errors"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Found is an entry that was read from the store. The caller owns it.
type Found struct {
	Entry *pb.Entry
	index.State
}

// location is enough to read an entry with no lock held.
type location struct {
	index.State
	journal *journal.Journal
}

// locate needs mu.
func (s *Store) locate(slot index.Slot) location {
	return location{State: s.index.State(slot), journal: s.journal}
}

func readEntry(from *journal.Journal, place index.Place) (*pb.Entry, error) {
	record, err := from.Read(place.Offset, place.Length)
	if err != nil {
		return nil, err
	}
	entry, serial, err := decodeEntry(record, false)
	if err != nil {
		return nil, err
	}
	if id, _ := ParseID(entry.Id); id != place.ID || serial != place.Serial {
		return nil, malformed(record)
	}
	for _, body := range entry.Bodies {
		body.Path = bodyPath(place, body.Encoding)
	}
	return entry, nil
}

// read returns nil if the entry is gone, and removes it if its record is damaged.
func (s *Store) read(at location) *Found {
	for {
		entry, err := readEntry(at.journal, at.Place)
		if err == nil {
			entry.PurgedStale = at.Stale
			return &Found{Entry: entry, State: at.State}
		}
		// Compaction may have moved the record in the meantime.
		now, ok := s.locateID(at.ID)
		if !ok {
			return nil
		}
		if now.journal == at.journal && now.Place == at.Place {
			s.warn("dropping an entry", err)
			s.removeAt(at.Place, pb.Removal_CAUSE_DAMAGED)
			return nil
		}
		at = now
	}
}

func (s *Store) locateID(id index.ID) (location, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	slot := s.index.FindID(id)
	if slot == 0 || s.index.Purged(slot) {
		return location{}, false
	}
	return s.locate(slot), true
}

func (s *Store) byID(id index.ID) *Found {
	at, ok := s.locateID(id)
	if !ok {
		return nil
	}
	return s.read(at)
}

// maxSkewMs is how far a reader's clock may be behind that of an entry's writer.
const maxSkewMs = 5000

// Unborn reports whether an entry was made after the present time, by a clock that was ahead or has
// been set back. Its age is unknown, and it would stay fresh for as long as the clocks differ.
func Unborn(entry *pb.Entry, now int64) bool { return entry.GetBornAt()-maxSkewMs > now }

// Lookup returns the key's vary text and, if that is the caller's, the entry of the first variant
// that has one. A key without entries has the caller's vary text.
func (s *Store) Lookup(key, vary string, variants []string, now int64) (*Found, string) {
	for _, variant := range variants {
		at, keyVary := s.use(key, vary, variant, now)
		if keyVary != vary {
			return nil, keyVary
		}
		if at.journal == nil {
			continue
		}
		found := s.read(at)
		if found == nil || found.Entry.Subject.Key != key || found.Entry.Variant != variant || Unborn(found.Entry, now) {
			continue
		}
		inactive := found.Entry.InactiveMs
		if now > keepUntil(found.Entry) || inactive > 0 && now-at.UsedAt > inactive {
			s.removeAt(at.Place, pb.Removal_CAUSE_EXPIRED)
			continue
		}
		return found, vary
	}
	return nil, vary
}

// use counts a hit, and returns the entry's location as it was before.
func (s *Store) use(key, vary, variant string, now int64) (at location, keyVary string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if keyVary, known := s.index.Vary(key); known && keyVary != vary {
		return at, keyVary
	}
	if slot := s.index.Find(key, variant); s.index.Visible(slot) {
		at = s.locate(slot)
		s.index.Use(slot, 1, now)
	}
	return at, vary
}

// Entry returns the entry with an id, or nil. It does not count as a use.
func (s *Store) Entry(id index.ID) *pb.Entry {
	if found := s.byID(id); found != nil {
		return found.Entry
	}
	return nil
}

// Touch notes hits that a plugin served itself. It returns the entry's id if compression has not
// been tried, and else nil.
func (s *Store) Touch(key, variant string, hits, at int64) *index.ID {
	s.mu.Lock()
	defer s.mu.Unlock()
	slot := s.index.Find(key, variant)
	if slot == 0 {
		return nil
	}
	s.index.Use(slot, hits, at)
	if state := s.index.State(slot); !state.Compressed {
		return &state.ID
	}
	return nil
}

// Select returns up to limit entries that a compiled selector matches, from a cursor on, and the
// next cursor. The first and the last cursor are 0.
func (s *Store) Select(selector *purge.Selector, cursor uint32, limit int) ([]*Found, uint32) {
	if s.awaitLoad() != nil {
		return nil, 0
	}
	s.writes.Lock()
	slots, next := s.index.Select(selector, cursor, limit)
	locations := make([]location, len(slots))
	s.mu.Lock()
	for i, slot := range slots {
		locations[i] = s.locate(slot)
	}
	s.mu.Unlock()
	s.writes.Unlock()

	var entries []*Found
	for _, at := range locations {
		if found := s.read(at); found != nil && selector.Matches(Subject(found.Entry.Subject)) {
			entries = append(entries, found)
		}
	}
	return entries, next
}

// current reads an entry that is about to be changed. It needs writes.
func (s *Store) current(id index.ID) (index.Slot, *Found, error) {
	at, ok := s.locateID(id)
	if !ok {
		return 0, nil, ErrNotFound
	}
	entry, err := readEntry(at.journal, at.Place)
	if err != nil {
		return 0, nil, errors.Join(ErrNotFound, err)
	}
	return s.index.FindID(id), &Found{Entry: entry, State: at.State}, nil
}
