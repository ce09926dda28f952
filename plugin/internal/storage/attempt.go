package storage

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Attempt is one try at getting a response, with what it holds on behalf of other requests. It is
// complete before the backend is called, and does not change after that.
type Attempt struct {
	Cache *Cache
	Fence *lease.Fence
	Stale *memory.Copy // found after the fence; may be nil

	Name   string  // of the flight that the request belongs in; empty if it is never cached
	Hint   int64   // of that name
	Flight *Flight // set if the attempt leads it
	Claim  string  // the agent's consent to fetch

	Spec  *request.Spec            // how the variants of the request's key are told apart
	Specs map[string]*request.Spec // the same for the keys of its choices
}

// Share hands an entry to those who wait. The claim goes with the entry's Put or Refresh, or by Release.
func Share(a *Attempt, offer *Offer) {
	offer.Fence = a.Fence
	Decide(a.Cache, a.Flight, offer)
}

// Yield lets one of those who wait, here or in another Traefik, try in this attempt's place.
func Yield(a *Attempt) {
	a.Cache.Release(a.Fence, a.Claim, false)
	End(a.Cache, a.Flight)
}

// Dismiss sends all who wait to the backend.
func Dismiss(a *Attempt) {
	a.Cache.Release(a.Fence, a.Claim, true)
	Decide(a.Cache, a.Flight, &Offer{})
}

// Holds reports whether no purge since the attempt began has matched an entry.
func Holds(a *Attempt, entry *memory.Entry) bool {
	return lease.Holds(a.Cache.Link, a.Fence, entry.Meta.Subject)
}
