package engine

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// This file is the rest of a lookup for the request that holds the cache lock. It asks the agent for the entry,
// and for the claim that keeps other Traefiks from fetching it too.

func lead(t *transaction) int {
	// The holder before this one may have finished between the request's look and its taking of the lock.
	if c := find(t, t.request.Key); c != nil && isFresh(t, c) {
		return shareHit(t, c, "memory")
	}
	found := contend(t)
	if found.Outcome == wire.OutcomeFresh && found.Copy != nil && isFresh(t, found.Copy) {
		return shareHit(t, found.Copy, "disk")
	}
	if t.foreign {
		return lookUpPerRouter(t)
	}
	if found.Outcome == wire.OutcomeBusy && t.request.HTTP.Context().Err() != nil {
		return leave(t)
	}
	if found.Copy == nil && found.Outcome != wire.OutcomeUncacheable && t.fetch.Stale == nil && !fetch.HitForMiss(t.fetch, t.now) {
		return stateMiss
	}
	return useFound(t, found)
}

func shareHit(t *transaction, c *memory.Copy, tier string) int {
	offer := new(fetch.Offer)
	offer.Entry = c.Entry
	fetch.Share(t.fetch, offer)
	return hit(t, c, tier)
}

func useFound(t *transaction, found *storage.Found) int {
	f, b := t.fetch, t.router.backend
	stale, busy := f.Stale, found.Outcome == wire.OutcomeBusy
	switch {
	case found.Copy != nil && found.Outcome == wire.OutcomeFilling:
		offer := &fetch.Offer{Entry: found.Copy.Entry, Growing: true}
		fetch.Share(f, offer)
		return acceptOffer(t, offer)
	case busy && (servesWhileUpdating(t, stale) || hasStandIn(t)):
		fetch.Share(f, &fetch.Offer{Entry: stale.Entry, StandIn: hasStandIn(t)})
		return staleHit(t, stale)
	case servesWhileRevalidating(t, stale) || (hasStandIn(t) && (fetch.Unwell(b) || fetch.MustQueue(b))):
		fetch.RunInBackground(f)
		return staleHit(t, stale)
	case !servesWhileUpdating(t, stale) && (found.Outcome == wire.OutcomeUncacheable || fetch.HitForMiss(f, t.now)):
		// The fetch before this one had nothing to share, so nobody should wait for another.
		fetch.Release(f, fetch.GiveUp)
		return passAlone(t)
	}
	return stateMiss
}

// contend returns once the agent has an entry, has granted the claim, or has been waited for long enough.
func contend(t *transaction) *storage.Found {
	f, q := t.fetch, queryOf(t, t.request.Key)
	q.Claim = true
	if q.ClaimAge = t.router.settings.Lock.Age; t.stalled {
		q.ClaimAge = fetch.StallPatience(t.router.backend)
	}
	found := askAgent(t, q)
	if f.Stale != nil {
		stale := new(fetch.Offer)
		stale.Entry = f.Stale.Entry
		stale.Fence = f.Fence
		t.lock.Stale = stale
	}
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling {
		return found
	}
	t.lock.LookedUp.Fire()
	if found.Outcome != wire.OutcomeBusy || servesWhileUpdating(t, f.Stale) || (hasStandIn(t) && fetch.Unwell(t.router.backend)) {
		return found
	}
	return awaitClaim(t, q, found)
}

// awaitClaim waits for another Traefik's fetch as wait does for one of this Traefik's.
func awaitClaim(t *transaction, q *storage.Query, found *storage.Found) *storage.Found {
	f, ctx := t.fetch, t.request.HTTP.Context()
	storage.Count(t.router.cache, "wait", "", "", 0, nil)
	for found.Outcome == wire.OutcomeBusy && ctx.Err() == nil {
		// The agent's answer cannot be cut short, so it must come by the visitor's deadline.
		q.Wait = waitLimit(t)
		if deadline, has := ctx.Deadline(); has && time.Until(deadline) < q.Wait {
			q.Wait = time.Until(deadline)
		}
		if q.Wait < time.Millisecond {
			break
		}
		found = askAgent(t, q)
		if found.Outcome != wire.OutcomeFresh && found.Outcome != wire.OutcomeFilling {
			fetch.MoveFence(f, t.now)
		}
		if found.Outcome == wire.OutcomeBusy && (endsWaiting(t, t.began) || (t.rw == nil && !t.request.Include) || fetch.TakeExtra(f, t.lock)) {
			break
		}
	}
	return found
}
