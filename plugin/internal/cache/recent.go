package cache

import (
	"hash/maphash"
	"sync"
)

const (
	recentGeneration = 32 << 10
	// How long a URL that proved uncacheable skips the queue and the agent, as in Varnish.
	passMs = 2 * 60 * 1000
)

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

func (r *recent) set(name string, value int64) {
	if len(r.young) >= recentGeneration {
		r.old = r.young
		r.young = map[uint64]int64{}
	}
	r.young[maphash.String(seed, name)] = value
}

// PassesUntil returns the time up to which a flight's URL is taken to be uncacheable.
func PassesUntil(c *Cache, name string) int64 {
	c.mu.Lock()
	until := recall(c.passes, name)
	c.mu.Unlock()
	return until
}

// MarkPass remembers that a flight's response could not be stored.
func (c *Cache) MarkPass(name string, now int64) {
	c.mu.Lock()
	c.passes.set(name, now+passMs)
	c.mu.Unlock()
}

// ClearPass forgets it.
func (c *Cache) ClearPass(name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if recall(c.passes, name) != 0 {
		c.passes.set(name, 0)
	}
}

// Use counts a request for a key that missed, and returns how many there have been.
func (c *Cache) Use(primary string) int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	uses := recall(c.uses, primary) + 1
	c.uses.set(primary, uses)
	return uses
}

// Slots caps some kind of concurrent work.
type Slots struct {
	mu    sync.Mutex
	taken int
}

// Take reports whether there was a free slot.
func (s *Slots) Take(limit int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.taken >= limit {
		return false
	}
	s.taken++
	return true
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
