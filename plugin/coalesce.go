package plugin

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Requests for one URL coalesce twice: in a flight within this Traefik, and by the claim that the
// agent grants to one of the flights' leaders.

// lead asks the agent, then the backend, for everybody in the flight. It reports whether the request is done.
func (h *handler) lead(x *exchange, t *turn) bool {
	found := h.contend(x, t)
	c := found.Copy
	switch {
	case c != nil && found.Outcome == wire.OutcomeFilling:
		offer := &cache.Offer{Entry: c.Entry, Fence: t.fence, Growing: true}
		h.cache.Decide(t.flight, offer)
		return h.accept(x, t, offer)
	case c != nil && found.Outcome == wire.OutcomeFresh && x.isFresh(c):
		h.cache.Decide(t.flight, &cache.Offer{Entry: c.Entry, Fence: t.fence})
		return h.sendStored(x, c, "disk")
	case found.Outcome == wire.OutcomeBusy && x.servesWhileUpdating(t.stale):
		h.cache.Decide(t.flight, &cache.Offer{Entry: t.stale.Entry, Fence: t.fence})
		return h.sendStale(x, t.stale)
	case x.servesWhileRevalidating(t.stale):
		h.refreshInBackground(x, t)
		return h.sendStale(x, t.stale)
	case !x.servesWhileUpdating(t.stale) && (found.Outcome == wire.OutcomeUncacheable || x.now < h.cache.PassesUntil(t.name)):
		// The fetch before this one had nothing to share, so nobody should wait for another.
		h.cache.Release(t.fence, t.claim, true)
		h.cache.Decide(t.flight, &cache.Offer{})
		return h.fetchAlone(x, t)
	}
	return h.fetch(x, t)
}

// contend returns once the agent has an entry, has granted the claim, or has been waited for long enough.
func (h *handler) contend(x *exchange, t *turn) *cache.Found {
	q := x.query()
	q.Claim = true
	found := h.ask(x, t, q)
	if t.stale != nil {
		t.flight.Stale = &cache.Offer{Entry: t.stale.Entry, Fence: t.fence}
	}
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling {
		return found
	}
	t.flight.LookedUp.Fire()
	q.Wait = time.Until(x.deadline)
	if found.Outcome != wire.OutcomeBusy || q.Wait < time.Millisecond || x.servesWhileUpdating(t.stale) {
		return found
	}
	h.cache.Count("wait", "", "", 0, nil)
	found = h.ask(x, t, q)
	if found.Outcome != wire.OutcomeFresh && found.Outcome != wire.OutcomeFilling {
		h.moveFence(x, t)
	}
	return found
}

func (h *handler) ask(x *exchange, t *turn, q *cache.Query) *cache.Found {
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
func (h *handler) moveFence(x *exchange, t *turn) {
	x.now = clock.Now()
	fence := h.cache.Link.Fence(x.now)
	if t.stale != nil && !h.cache.Link.Holds(t.fence, t.stale.Entry.Meta.Subject) {
		t.stale = nil
	}
	t.fence = fence
}

// follow waits for a flight's leader. It reports whether the request is done.
func (h *handler) follow(x *exchange, t *turn, flight *cache.Flight) bool {
	ctx := x.req.Context()
	if t.stale == nil && flight.LookedUp.WaitFor(ctx, h.settings.Agent.Timeout) && flight.Fetching() {
		t.stale = h.copyOf(x, flight.Stale)
	}
	if x.servesWhileUpdating(t.stale) {
		return h.sendStale(x, t.stale)
	}
	if !flight.Decided.Fired() {
		h.cache.Count("wait", "", "", 0, nil)
	}
	if !flight.Decided.WaitFor(ctx, time.Until(x.deadline)) {
		return ctx.Err() != nil || h.stopWaiting(x, t)
	}
	offer := flight.Offer
	if offer == nil {
		return false
	}
	if offer.Entry != nil && !h.cache.Link.Holds(offer.Fence, offer.Entry.Meta.Subject) {
		h.cache.End(flight)
		return false
	}
	return h.accept(x, t, offer)
}

// copyOf returns an offer's entry if the request may have it, or nil.
func (h *handler) copyOf(x *exchange, offer *cache.Offer) *memory.Copy {
	if offer == nil || !x.selects(offer.Entry) || !h.cache.Link.Holds(offer.Fence, offer.Entry.Meta.Subject) {
		return nil
	}
	return h.tier.Copy(offer.Entry, x.encodings)
}

func (h *handler) stopWaiting(x *exchange, t *turn) bool {
	h.moveFence(x, t)
	if h.patience(x) > 0 && !x.insists() && x.servesOnError(t.stale) {
		return h.sendStale(x, t.stale)
	}
	x.refusal = reason.LockTimeout
	t.asAsked = true
	return h.fetch(x, t)
}

// accept answers with another's result if it suits. It reports whether the request is done.
func (h *handler) accept(x *exchange, t *turn, offer *cache.Offer) bool {
	x.now = clock.Now()
	if offer.Entry == nil {
		return h.fetchAlone(x, t)
	}
	if !x.selects(offer.Entry) {
		return !h.learn(x, t, offer.Entry) && h.fetchAlone(x, t)
	}
	a := &answer{copy: h.tier.Copy(offer.Entry, x.encodings), buffer: offer.Buffer, growing: offer.Growing}
	fwd, _ := whyForwarded(x, t.stale)
	switch {
	case x.isFresh(a.copy) && offer.Buffer == nil && !offer.Growing:
		return h.sendStored(x, a.copy, "disk")
	case x.isFresh(a.copy):
		a.account = &account{result: "hit", tier: "fill", fwd: fwd}
	case x.servesWhileUpdating(a.copy) || (offer.Failed && x.servesOnError(a.copy)):
		a.account = &account{result: "stale"}
	default:
		return h.fetchAlone(x, t)
	}
	outcome := h.deliver(x, a)
	if outcome == again && a.buffer != nil && a.buffer.Outgrown() {
		return h.fetchAlone(x, t)
	}
	return h.conclude(x, outcome)
}

// learn takes from another variant's entry how the URL varies, and reports whether that puts the
// request in another flight.
func (h *handler) learn(x *exchange, t *turn, other *memory.Entry) bool {
	if other.Meta.Subject.Key != x.key {
		return false
	}
	x.spec = other.Spec
	x.private = other.Meta.Subject.Client != ""
	return cache.FlightName(x.key, x.visitor, x.spec, x.private) != t.name
}

func (h *handler) fetchAlone(x *exchange, t *turn) bool {
	h.moveFence(x, t)
	t.flight = nil
	t.claim = ""
	t.asAsked = true
	return h.fetch(x, t)
}
