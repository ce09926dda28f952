package plugin

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Requests for one URL coalesce twice: in a flight within this Traefik, and by the claim that the
// agent grants to one of the flights' leaders.

// lead asks the agent, then the backend, for everybody in the flight. It reports whether the request is done.
func lead(h *handler, x *exchange, t *turn) bool {
	// The flight before this one may have ended between the request's look and its join.
	if c := memory.Find(h.tier, x.key, x.visitor, x.encodings, x.now); c != nil && isFresh(x, c) {
		h.cache.Decide(t.flight, &cache.Offer{Entry: c.Entry, Fence: t.fence})
		return sendStored(h, x, c, "memory")
	}
	found := contend(h, x, t)
	c := found.Copy
	switch {
	case c != nil && found.Outcome == wire.OutcomeFilling:
		offer := &cache.Offer{Entry: c.Entry, Fence: t.fence, Growing: true}
		h.cache.Decide(t.flight, offer)
		return acceptOffer(h, x, t, offer)
	case c != nil && found.Outcome == wire.OutcomeFresh && isFresh(x, c):
		h.cache.Decide(t.flight, &cache.Offer{Entry: c.Entry, Fence: t.fence})
		return sendStored(h, x, c, "disk")
	case found.Outcome == wire.OutcomeBusy && servesWhileUpdating(x, t.stale):
		h.cache.Decide(t.flight, &cache.Offer{Entry: t.stale.Entry, Fence: t.fence})
		return sendStale(h, x, t.stale)
	case servesWhileRevalidating(x, t.stale):
		refreshInBackground(h, x, t)
		return sendStale(h, x, t.stale)
	case !servesWhileUpdating(x, t.stale) && (found.Outcome == wire.OutcomeUncacheable || x.now < cache.PassesUntil(h.cache, t.name)):
		// The fetch before this one had nothing to share, so nobody should wait for another.
		h.cache.Release(t.fence, t.claim, true)
		h.cache.Decide(t.flight, &cache.Offer{})
		return fetchAlone(h, x, t)
	}
	return askBackend(h, x, t)
}

// contend returns once the agent has an entry, has granted the claim, or has been waited for long enough.
func contend(h *handler, x *exchange, t *turn) *cache.Found {
	q := queryOf(x)
	q.Claim = true
	found := askAgent(h, x, t, q)
	if t.stale != nil {
		t.flight.Stale = &cache.Offer{Entry: t.stale.Entry, Fence: t.fence}
	}
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling {
		return found
	}
	t.flight.LookedUp.Fire()
	q.Wait = time.Until(x.deadline)
	if found.Outcome != wire.OutcomeBusy || q.Wait < time.Millisecond || servesWhileUpdating(x, t.stale) {
		return found
	}
	cache.Count(h.cache, "wait", "", "", 0, nil)
	found = askAgent(h, x, t, q)
	if found.Outcome != wire.OutcomeFresh && found.Outcome != wire.OutcomeFilling {
		moveFence(h, x, t)
	}
	return found
}

func askAgent(h *handler, x *exchange, t *turn, q *cache.Query) *cache.Found {
	found := h.cache.Lookup(t.fence, q)
	x.spec = q.Spec
	x.now = clock.Now()
	t.claim = found.Claim
	t.name = cache.FlightName(x.key, x.visitor, x.spec, x.private)
	if found.Copy != nil && found.Outcome != wire.OutcomeFilling {
		t.stale = found.Copy
	}
	return found
}

// moveFence keeps the purges that came during a wait from counting against the fetch that follows it.
func moveFence(h *handler, x *exchange, t *turn) {
	x.now = clock.Now()
	fence := link.NewFence(h.cache.Link, x.now)
	if t.stale != nil && !h.cache.Link.Holds(t.fence, t.stale.Entry.Meta.Subject) {
		t.stale = nil
	}
	t.fence = fence
}

// follow waits for a flight's leader. It reports whether the request is done.
func follow(h *handler, x *exchange, t *turn, flight *cache.Flight) bool {
	ctx := x.req.Context()
	if t.stale == nil && flight.LookedUp.WaitFor(ctx, h.settings.Agent.Timeout) && flight.Fetching() {
		t.stale = copyOf(h, x, flight.Stale)
	}
	if servesWhileUpdating(x, t.stale) {
		if sendStale(h, x, t.stale) {
			return true
		}
		t.stale = nil // its body is gone, as it is once the leader has stored the new one
	}
	if !flight.Decided.Fired() {
		cache.Count(h.cache, "wait", "", "", 0, nil)
	}
	if !flight.Decided.WaitFor(ctx, time.Until(x.deadline)) {
		return ctx.Err() != nil || stopWaiting(h, x, t)
	}
	offer := flight.Offer
	if offer == nil {
		return false
	}
	if offer.Entry != nil && !h.cache.Link.Holds(offer.Fence, offer.Entry.Meta.Subject) {
		h.cache.End(flight)
		return false
	}
	return acceptOffer(h, x, t, offer)
}

// copyOf returns an offer's entry if the request may have it, or nil.
func copyOf(h *handler, x *exchange, offer *cache.Offer) *memory.Copy {
	if offer == nil || !selects(x, offer.Entry) || !h.cache.Link.Holds(offer.Fence, offer.Entry.Meta.Subject) {
		return nil
	}
	return h.tier.Copy(offer.Entry, x.encodings)
}

func stopWaiting(h *handler, x *exchange, t *turn) bool {
	moveFence(h, x, t)
	if patience(h, x) > 0 && !insists(x) && servesOnError(x, t.stale) {
		return sendStale(h, x, t.stale)
	}
	x.refusal = reason.LockTimeout
	t.asAsked = true
	return askBackend(h, x, t)
}

// acceptOffer answers with another's result if it suits. It reports whether the request is done.
func acceptOffer(h *handler, x *exchange, t *turn, offer *cache.Offer) bool {
	x.now = clock.Now()
	if offer.Entry == nil {
		return fetchAlone(h, x, t)
	}
	if !selects(x, offer.Entry) {
		return !learnFrom(x, t, offer.Entry) && fetchAlone(h, x, t)
	}
	a := &answer{copy: h.tier.Copy(offer.Entry, x.encodings), buffer: offer.Buffer, growing: offer.Growing}
	fwd, _ := whyForwarded(x, t.stale)
	switch {
	case isFresh(x, a.copy) && offer.Buffer == nil && !offer.Growing:
		return sendStored(h, x, a.copy, "disk")
	case isFresh(x, a.copy):
		a.account = &account{result: "hit", tier: "fill", fwd: fwd}
	case servesWhileUpdating(x, a.copy) || (offer.Failed && servesOnError(x, a.copy)):
		a.account = &account{result: "stale"}
	default:
		return fetchAlone(h, x, t)
	}
	outcome := deliver(h, x, a)
	if outcome == again && a.buffer != nil && fill.Outgrown(a.buffer) {
		return fetchAlone(h, x, t)
	}
	return conclude(h, x, outcome)
}

// learnFrom takes from another variant's entry how the URL varies, and reports whether that puts the
// request in another flight.
func learnFrom(x *exchange, t *turn, other *memory.Entry) bool {
	if other.Meta.Subject.Key != x.key {
		return false
	}
	x.spec = other.Spec
	x.private = other.Meta.Subject.Client != ""
	return cache.FlightName(x.key, x.visitor, x.spec, x.private) != t.name
}

func fetchAlone(h *handler, x *exchange, t *turn) bool {
	moveFence(h, x, t)
	t.flight = nil
	t.claim = ""
	t.asAsked = true
	return askBackend(h, x, t)
}
