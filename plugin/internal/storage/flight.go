package storage

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Flight is one request's turn at the agent and the backend, on behalf of all that want the same.
type Flight struct {
	LookedUp *host.Event
	Stale    *Offer // what the agent had, if anything; set before LookedUp

	Decided *host.Event
	Offer   *Offer // set before Decided; nil: the waiters elect a new leader

	name    string
	decided bool // guarded by the cache's lock
}

// Offer is a leader's result. Each waiter checks for itself that the entry is one of its variants,
// fresh enough, and not purged since the fence.
type Offer struct {
	Entry *memory.Entry // nil: there is nothing to share, and each waiter asks the backend
	Fence *lease.Fence

	Buffer  *fill.Buffer // the body, while this plugin fetches it
	Growing bool         // another plugin is putting the body
	Failed  bool         // the backend failed, and the entry is its stale stand-in

	// Of a slice that is being fetched.
	Split   int64        // where Tail starts in the slice
	Tail    *fill.Buffer // the bytes from Split on, which come before those of Buffer; nil if Split is 0
	Changed *host.Event  // the backend has another version of the object
}

// Fetching reports whether the leader has no complete result yet.
func (f *Flight) Fetching() bool {
	return !f.Decided.Fired() || (f.Offer != nil && f.Offer.Buffer != nil)
}

// FlightName groups the requests that are likely to get the same response. Most visitors with a
// cookie get the public page, so they share a flight unless private says otherwise.
func FlightName(primary string, visitor *request.Visitor, spec *request.Spec, private bool) string {
	if spec == nil {
		return primary + visitor.Variant
	}
	return primary + flightVariant(visitor, spec, private)
}

func flightVariant(visitor *request.Visitor, spec *request.Spec, private bool) string {
	variants := request.Variants(visitor, spec)
	if spec.Private && (private || request.SessionOf(visitor) != "") {
		return variants[len(variants)-1] + "\np" + request.ClientOf(visitor)
	}
	return variants[len(variants)-1]
}

// Join returns the named flight, and whether the caller has started it and must lead it.
func Join(c *Cache, name string) (*Flight, bool) {
	c.mu.Lock()
	f := c.flights[name]
	leads := f == nil
	if leads {
		f = new(Flight)
		f.LookedUp = host.NewEvent()
		f.Decided = host.NewEvent()
		f.name = name
		c.flights[name] = f
	}
	c.mu.Unlock()
	return f, leads
}

// Decide hands a result to the waiters; only the first call counts. A flight whose body is still
// coming stays open to latecomers until End. The flight may be nil.
func Decide(c *Cache, f *Flight, offer *Offer) {
	if f == nil {
		return
	}
	c.mu.Lock()
	first := !f.decided
	if first {
		f.decided = true
		f.Offer = offer
	}
	if (offer == nil || (first && offer.Buffer == nil)) && c.flights[f.name] == f {
		delete(c.flights, f.name)
	}
	c.mu.Unlock()
	if first {
		f.LookedUp.Fire()
		f.Decided.Fire()
	}
}

// End closes a flight to newcomers. Waiters that have no result yet elect a new leader. The flight may be nil.
func End(c *Cache, f *Flight) {
	Decide(c, f, nil)
}
