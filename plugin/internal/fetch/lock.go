package fetch

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// This file is the cache lock. Of all the requests that miss the same page, fragment or slice, one holds
// the lock and fetches, and the others wait for its result. Between Traefiks the agent's claim does the same
// for the holders.

// What the waiters learn when a lock is released.
const (
	Done      = iota // there is an Offer
	Abandoned        // the holder has left or stalled, so they elect another
	Retry            // the response suited its own request alone, so they elect another
	Failed           // the backend has failed, so they elect another
	GiveUp           // the URL is uncacheable, so they all ask the backend
)

// So many fetches of one middleware may run beside one that is overdue. If the backend is slow because it is
// busy, each only makes its queue longer.
const maxExtras = 2

// Lock is one request's turn at the agent and the backend, on behalf of all that want the same.
type Lock struct {
	LookedUp *host.Event
	Stale    *Offer // what the agent had, if anything; set before LookedUp

	Released *host.Event
	Result   int // these two are set before Released
	Offer    *Offer

	name string
	// These are guarded by the middleware's lock.
	released  bool
	waiters   int
	queued    bool      // its fetch waits for a turn
	calledAt  time.Time // zero until the backend has been called
	extras    int
	nextExtra time.Time
}

// Offer is a holder's result. Each waiter checks for itself that the entry is one of its variants, fresh
// enough, and not purged between the fence and its own arrival.
type Offer struct {
	Entry *memory.Entry
	Fence *lease.Fence

	Buffer  *fill.Buffer // the body, while this Traefik fetches it
	Growing bool         // another Traefik is putting the body
	StandIn bool         // the backend has failed, and the entry is the stale one

	// These are of a slice that is being fetched.
	Split   int64        // where Tail starts in the slice
	Tail    *fill.Buffer // the bytes from Split on, which come before those of Buffer; nil if Split is 0
	Changed *host.Event  // the backend has another version of the object
}

// Acquire returns the lock of the fetch's name, and whether the fetch holds it. If not, the caller counts as
// a waiter until StopWaiting.
func Acquire(f *Fetch) (*Lock, bool) {
	s := f.held.shared
	s.mu.Lock()
	lock := s.locks[f.Name]
	won := lock == nil
	if won {
		lock = new(Lock)
		lock.LookedUp = host.NewEvent()
		lock.Released = host.NewEvent()
		lock.name = f.Name
		s.locks[f.Name] = lock
		f.held.lock = lock
	} else {
		lock.waiters++
	}
	s.mu.Unlock()
	return lock, won
}

// StopWaiting takes a waiter off a lock's count.
func StopWaiting(b *Backend, lock *Lock) {
	b.shared.mu.Lock()
	lock.waiters--
	b.shared.mu.Unlock()
}

// CalledAt returns when the lock's holder called the backend, which is zero if it has not.
func CalledAt(b *Backend, lock *Lock) time.Time {
	b.shared.mu.Lock()
	defer b.shared.mu.Unlock()
	return lock.calledAt
}

// TakeExtra lets one request of a crowd that has waited too long fetch beside the lock's holder. Whichever is
// answered first serves the waiters. The time until the next may follow doubles each time.
func TakeExtra(f *Fetch, lock *Lock) bool {
	s, h := f.held.shared, f.held
	s.mu.Lock()
	defer s.mu.Unlock()
	if lock.released || !mayAddExtra(s, h.settings, lock) {
		return false
	}
	s.extras++
	h.extra = true
	h.beside = h.lock != lock // the holder itself may have waited for another Traefik's claim
	h.lock = lock
	return true
}

// mayAddExtra needs the middleware's lock.
func mayAddExtra(s *shared, settings *config.Settings, lock *Lock) bool {
	if lock.queued || s.extras >= maxExtras || time.Until(lock.nextExtra) > 0 || (settings.MaxFetches > 0 && s.running >= settings.MaxFetches) {
		return false
	}
	lock.extras++
	lock.nextExtra = time.Now().Add(settings.Lock.Timeout * time.Duration(int64(1)<<lock.extras))
	return true
}

// StallPatience is how long a body may stand still before its readers ask GivesUpOn.
func StallPatience(b *Backend) time.Duration {
	if lock := &b.Settings.Lock; lock.Timeout > 0 && lock.Timeout < lock.Age {
		return lock.Timeout
	}
	return b.Settings.Lock.Age
}

// GivesUpOn decides about a reader whose body, which the holder of a lock is fetching, has stood still. Newcomers
// no longer join it. Of the readers, one goes elsewhere at once, and all do after twice the patience.
func GivesUpOn(b *Backend, lock *Lock, silence time.Duration) bool {
	Unlist(b, lock)
	b.shared.mu.Lock()
	defer b.shared.mu.Unlock()
	return silence >= 2*StallPatience(b) || mayAddExtra(b.shared, b.Settings, lock)
}

// Unlist closes a lock to newcomers, who then elect another holder.
func Unlist(b *Backend, lock *Lock) {
	b.shared.mu.Lock()
	unlist(b.shared, lock)
	b.shared.mu.Unlock()
}

func unlist(s *shared, lock *Lock) {
	if s.locks[lock.name] == lock {
		delete(s.locks, lock.name)
	}
}

// Share hands an entry to the waiters. While its body is coming, the lock stays open to newcomers.
func Share(f *Fetch, offer *Offer) {
	offer.Fence = f.Fence
	publish(f.held, Done, offer)
}

// Release gives back the claim and the lock, with a result other than Done.
func Release(f *Fetch, result int) {
	release(f.held, result)
}

// release frees the claim first, so that the next holder does not find it taken.
func release(h *holdings, result int) {
	if claim := spendClaim(h); claim != "" {
		h.shared.cache.Release(h.fence, claim, result == GiveUp)
	}
	publish(h, result, nil)
}

// publish tells the waiters a result. Only the first counts, and an extra fetch that comes to nothing tells none.
func publish(h *holdings, result int, offer *Offer) {
	s := h.shared
	s.mu.Lock()
	lock := h.lock
	if lock == nil {
		s.mu.Unlock()
		return
	}
	speaks := !h.beside || result == Done || result == GiveUp
	first := speaks && !lock.released
	if first {
		lock.released = true
		lock.Result = result
		lock.Offer = offer
		h.spoke = true
	}
	if offer == nil || offer.Buffer == nil || !first {
		h.lock = nil
		if h.spoke {
			unlist(s, lock)
		}
	}
	s.mu.Unlock()
	if first {
		lock.LookedUp.Fire()
		lock.Released.Fire()
	}
}

func holdsLock(f *Fetch) bool {
	f.held.shared.mu.Lock()
	holds := f.held.lock != nil
	f.held.shared.mu.Unlock()
	return holds
}
