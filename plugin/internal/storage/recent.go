package storage

import (
	"hash/maphash"
	"sync"
)

const recentGeneration = 32 << 10

var seed = maphash.MakeSeed()

// recent is a table of numbers that forgets the older half when it is full. It holds hashes, so its
// size is fixed. A collision costs at most one request to the backend.
type recent struct {
	young map[uint64]int64
	old   map[uint64]int64
}

func newRecent() *recent {
	return &recent{young: map[uint64]int64{}, old: map[uint64]int64{}}
}

func recall(r *recent, name string) int64 {
	hash := maphash.String(seed, name)
	if value, found := r.young[hash]; found {
		return value
	}
	return r.old[hash]
}

func note(r *recent, name string, value int64) {
	if len(r.young) >= recentGeneration {
		r.old = r.young
		r.young = map[uint64]int64{}
	}
	r.young[maphash.String(seed, name)] = value
}

// Use counts a request for a key that missed, and returns how many there have been.
func (c *Cache) Use(primary string) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	uses := recall(c.uses, primary) + 1
	note(c.uses, primary, uses)
	return uses
}

// Slots caps some kind of concurrent work.
type Slots struct {
	mu    sync.Mutex
	taken int
}

// Take reports whether there was a free slot.
func Take(s *Slots, limit int) bool {
	s.mu.Lock()
	free := s.taken < limit
	if free {
		s.taken++
	}
	s.mu.Unlock()
	return free
}

// Spare reports whether half of the slots are free, so that there is room for work that can wait.
func (s *Slots) Spare(limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return 2*s.taken < limit
}

// Free returns a slot.
func (s *Slots) Free() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.taken--
}
