package fetch

import (
	"context"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// This file is the queue of maxFetches. Only a fetch that holds a lock, or has no visitor, takes a place in it.
// So writes, members' pages and URLs that are known to be uncacheable go straight to the backend.

const (
	maxQueued = 4096
	// A fetch waits for its turn this many times lock.age at most.
	queuePatience = 4
)

// ticket is a place in the queue.
type ticket struct {
	lock       *Lock // may be nil in the background
	limit      int   // maxFetches, as its router has it
	background bool
	granted    *host.Event // fired under the middleware's lock
}

// MustQueue reports whether a fetch that began now would have to wait for its turn.
func MustQueue(b *Backend) bool {
	if b.Settings.MaxFetches == 0 {
		return false
	}
	b.shared.mu.Lock()
	defer b.shared.mu.Unlock()
	return b.shared.running >= b.Settings.MaxFetches
}

// awaitTurn reports whether the fetch may call the backend.
func awaitTurn(ctx context.Context, f *Fetch) bool {
	h, s := f.held, f.held.shared
	place := &ticket{limit: h.settings.MaxFetches, background: f.Background, granted: host.NewEvent()}
	if admitted, queued := joinQueue(h, place); !queued {
		return admitted
	}
	defer func() { leaveQueue(h, place) }()
	storage.Count(s.cache, "wait", "", "", 0, nil)
	if !place.granted.WaitFor(ctx, queuePatience*h.settings.Lock.Age) {
		return false
	}
	MoveFence(f, host.Now())
	return true
}

// joinQueue reports whether the fetch may start at once, and whether it has been given a place.
func joinQueue(h *holdings, place *ticket) (bool, bool) {
	s := h.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case h.lock == nil && !place.background:
		return true, false
	case s.running < h.settings.MaxFetches:
		s.running++
		h.turn = true
		showQueue(s)
		return true, false
	case len(s.queue) >= maxQueued:
		return false, false
	}
	s.queue = append(s.queue, place)
	if place.lock = h.lock; place.lock != nil {
		place.lock.queued = true
	}
	showQueue(s)
	return false, true
}

func leaveQueue(h *holdings, place *ticket) {
	s := h.shared
	s.mu.Lock()
	defer s.mu.Unlock()
	if place.lock != nil {
		place.lock.queued = false
	}
	h.turn = place.granted.Fired()
	for i := 0; !h.turn && i < len(s.queue); i++ {
		if s.queue[i] == place {
			s.queue = append(s.queue[:i], s.queue[i+1:]...)
			break
		}
	}
	showQueue(s)
}

// endTurn lets the next fetch start. It is called when the head has come: the backend has done its work by
// then, and a long download would otherwise keep pages waiting.
func endTurn(h *holdings) {
	h.shared.mu.Lock()
	defer h.shared.mu.Unlock()
	if h.turn {
		passTurn(h)
	}
}

// passTurn needs the middleware's lock.
func passTurn(h *holdings) {
	s := h.shared
	h.turn = false
	s.running--
	for len(s.queue) > 0 && s.running < s.queue[0].limit {
		at := mostWanted(s.queue)
		next := s.queue[at]
		s.queue = append(s.queue[:at], s.queue[at+1:]...)
		s.running++
		next.granted.Fire()
	}
	showQueue(s)
}

// mostWanted returns the place that most visitors wait for, and among equals the oldest.
func mostWanted(queue []*ticket) int {
	best, most := 0, -1
	for i, place := range queue {
		visitors := 1
		if place.background {
			visitors = 0
		}
		if place.lock != nil {
			visitors += place.lock.waiters
		}
		if visitors > most {
			best = i
			most = visitors
		}
	}
	return best
}

func showQueue(s *shared) {
	atomic.StoreInt64(s.cache.FetchesRunning, int64(s.running))
	atomic.StoreInt64(s.cache.FetchesQueued, int64(len(s.queue)))
}
