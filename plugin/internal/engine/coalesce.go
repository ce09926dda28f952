package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Requests for one URL coalesce twice: in a flight within this Traefik, and by the claim that the
// agent grants to one of the flights' leaders.

func coalesce(t *transaction) step {
	a := t.attempt
	// A stale entry counts only if it is found after the fence.
	if (!t.unknown || t.restarts > 0) && findAgain(t) {
		return hit(t, a.Stale, "memory")
	}
	if t.request.Choices != nil && t.specs == nil {
		if found, tier := findUnderChoices(t); found != nil {
			return hit(t, found, tier)
		}
	}
	if !queues(t) {
		return stepConsult
	}
	flight, leads := storage.Join(a.Cache, a.Name)
	if leads {
		a.Flight = flight
		return stepLead
	}
	t.flight = flight
	return stepFollow
}

// findAgain gives the attempt the memory tier's entry, and reports whether that is fresh.
func findAgain(t *transaction) bool {
	a := t.attempt
	if a.Stale = find(t, t.request.Key); a.Stale == nil {
		return false
	}
	if !isFresh(t, a.Stale) {
		extend(t)
	}
	return isFresh(t, a.Stale)
}

// queues reports whether the request can gain from another's fetch, and another from its.
func queues(t *transaction) bool {
	a, demand := t.attempt, t.request.Profile.Demand
	if t.refusal != "" || isPersonal(t.request) || (demand != nil && (demand.OnlyIfCached || demand.NoCache || demand.MaxAgeMs == 0)) {
		return false
	}
	return servesWhileUpdating(t, a.Stale) || (!storage.Passes(a, t.now) && (a.Stale == nil || !neverFresh(a.Stale.Entry)))
}

// patience is how long the request waits for another's fetch.
func patience(t *transaction) time.Duration {
	rule, lock := t.request.Selection.Rule, &t.engine.settings.Lock
	if rule == nil || rule.Wait == config.Inherit {
		return lock.Timeout
	}
	if rule.Wait == config.On {
		return maxRestarts * lock.Age
	}
	return rule.Wait
}

func lead(t *transaction) step {
	// The flight before this one may have ended between the request's look and its join.
	if c := find(t, t.request.Key); c != nil && isFresh(t, c) {
		return shareHit(t, c, "memory")
	}
	found := contend(t)
	if found.Outcome == wire.OutcomeFresh && found.Copy != nil && isFresh(t, found.Copy) {
		return shareHit(t, found.Copy, "disk")
	}
	if found.Copy == nil && found.Outcome != wire.OutcomeUncacheable && t.attempt.Stale == nil && !storage.Passes(t.attempt, t.now) {
		return stepFetch
	}
	return useFound(t, found)
}

func shareHit(t *transaction, c *memory.Copy, tier string) step {
	offer := new(storage.Offer)
	offer.Entry = c.Entry
	storage.Share(t.attempt, offer)
	return hit(t, c, tier)
}

func useFound(t *transaction, found *storage.Found) step {
	a, c := t.attempt, found.Copy
	switch {
	case c != nil && found.Outcome == wire.OutcomeFilling:
		offer := &storage.Offer{Entry: c.Entry, Growing: true}
		storage.Share(a, offer)
		return acceptOffer(t, offer)
	case found.Outcome == wire.OutcomeBusy && servesWhileUpdating(t, a.Stale):
		storage.Share(a, &storage.Offer{Entry: a.Stale.Entry})
		return staleHit(t, a.Stale)
	case servesWhileRevalidating(t, a.Stale):
		fetchInBackground(t.engine, t.request, a)
		return staleHit(t, a.Stale)
	case !servesWhileUpdating(t, a.Stale) && (found.Outcome == wire.OutcomeUncacheable || storage.Passes(a, t.now)):
		// The fetch before this one had nothing to share, so nobody should wait for another.
		storage.Dismiss(a)
		return passAlone(t)
	}
	return stepFetch
}

// contend returns once the agent has an entry, has granted the claim, or has been waited for long enough.
func contend(t *transaction) *storage.Found {
	a, q := t.attempt, queryOf(t, t.request.Key)
	q.Claim = true
	found := askAgent(t, q)
	if a.Stale != nil {
		stale := new(storage.Offer)
		stale.Entry = a.Stale.Entry
		stale.Fence = a.Fence
		a.Flight.Stale = stale
	}
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling {
		return found
	}
	a.Flight.LookedUp.Fire()
	if found.Outcome != wire.OutcomeBusy || servesWhileUpdating(t, a.Stale) {
		return found
	}
	return awaitClaim(t, q, found)
}

func awaitClaim(t *transaction, q *storage.Query, busy *storage.Found) *storage.Found {
	a := t.attempt
	if q.Wait = time.Until(t.deadline); q.Wait < time.Millisecond {
		return busy
	}
	storage.Count(a.Cache, "wait", "", "", 0, nil)
	found := askAgent(t, q)
	if found.Outcome != wire.OutcomeFresh && found.Outcome != wire.OutcomeFilling {
		moveFence(t, a)
	}
	return found
}

// moveFence keeps the purges that came during a wait from counting against the fetch that follows it.
func moveFence(t *transaction, a *storage.Attempt) {
	t.now = host.Now()
	fence := lease.NewFence(a.Cache.Link, t.now)
	if a.Stale != nil && !storage.Holds(a, a.Stale.Entry) {
		a.Stale = nil
	}
	a.Fence = fence
}

// renewAttempt starts another attempt, outside any flight. The old one may still be at the backend.
func renewAttempt(t *transaction) {
	old := t.attempt
	if old == nil {
		old = newAttempt(t)
	}
	a := &storage.Attempt{Cache: old.Cache, Fence: old.Fence, Stale: old.Stale, Specs: t.specs}
	moveFence(t, a)
	nameAttempt(t, a, t.spec)
	t.attempt = a
}

func passAlone(t *transaction) step {
	renewAttempt(t)
	return stepPass
}

func follow(t *transaction) step {
	a, flight, ctx := t.attempt, t.flight, t.request.HTTP.Context()
	if a.Stale == nil && flight.LookedUp.WaitFor(ctx, t.engine.settings.Agent.Timeout) && flight.Fetching() {
		a.Stale = copyOf(t, flight.Stale)
	}
	// A stale body is gone once the leader has stored the new one, and the request has restarted for that.
	if t.restarts == 0 && servesWhileUpdating(t, a.Stale) {
		return staleHit(t, a.Stale)
	}
	if !flight.Decided.Fired() {
		storage.Count(a.Cache, "wait", "", "", 0, nil)
	}
	if !flight.Decided.WaitFor(ctx, time.Until(t.deadline)) {
		return stopWaiting(t)
	}
	offer := flight.Offer
	if offer == nil {
		return stepRestart
	}
	if offer.Entry != nil && !lease.Holds(a.Cache.Link, offer.Fence, offer.Entry.Meta.Subject) {
		storage.End(a.Cache, flight)
		return stepRestart
	}
	return acceptOffer(t, offer)
}

// copyOf returns an offer's entry if the request may have it, or nil.
func copyOf(t *transaction, offer *storage.Offer) *memory.Copy {
	c := t.engine.cache
	if offer == nil || !memory.Suits(t.request, offer.Entry) || !lease.Holds(c.Link, offer.Fence, offer.Entry.Meta.Subject) {
		return nil
	}
	return c.Tier.Copy(offer.Entry, t.request.Encodings)
}

func stopWaiting(t *transaction) step {
	if t.request.HTTP.Context().Err() != nil {
		return stepDone
	}
	renewAttempt(t)
	if patience(t) > 0 && !insists(t.request) && servesOnError(t.attempt.Stale, t.now) {
		return staleHit(t, t.attempt.Stale)
	}
	t.refusal = reason.LockTimeout
	return stepPass
}

// acceptOffer answers with another's result if it suits.
func acceptOffer(t *transaction, offer *storage.Offer) step {
	t.now = host.Now()
	if offer.Entry != nil && !memory.Suits(t.request, offer.Entry) && learnFrom(t, offer.Entry) {
		return stepRestart
	}
	if offer.Entry == nil || !memory.Suits(t.request, offer.Entry) {
		return passAlone(t)
	}
	source := &storage.Source{Copy: t.engine.cache.Tier.Copy(offer.Entry, t.request.Encodings), Buffer: offer.Buffer, Growing: offer.Growing}
	outcome := &deliver.Outcome{Result: deliver.Stale}
	switch {
	case isFresh(t, source.Copy) && !storage.Coming(source):
		return hit(t, source.Copy, "disk")
	case isFresh(t, source.Copy):
		outcome = &deliver.Outcome{Result: deliver.Hit, Tier: "fill"}
		outcome.Forward, _ = whyForwarded(t.request, t.attempt, "", t.now)
	case !servesWhileUpdating(t, source.Copy) && (!offer.Failed || !servesOnError(source.Copy, t.now)):
		return passAlone(t)
	}
	t.answer = &answer{source: source, outcome: outcome, flushing: flushingOf(source.Copy.Entry.Status, source.Copy.Body.Size)}
	return stepDeliver
}

// learnFrom takes from another variant's entry how the URL varies, and reports whether that puts the
// request in another flight.
func learnFrom(t *transaction, other *memory.Entry) bool {
	r := t.request
	if other.Meta.Subject.Key != r.Key {
		return false
	}
	t.spec = other.Spec
	t.private = other.Meta.Subject.Client != ""
	return storage.FlightName(r.Key, r.Visitor, t.spec, t.private) != t.attempt.Name
}

func consult(t *transaction) step {
	r, a := t.request, t.attempt
	if found := askAgent(t, queryOf(t, r.Key)).Copy; found != nil && isFresh(t, found) {
		return hit(t, found, "disk")
	}
	if onlyIfCached(r) {
		return refuseUncached(t, r)
	}
	if a.Stale != nil && t.refusal == reason.MinUses {
		t.refusal = ""
	}
	if t.refusal != "" || storage.Passes(a, t.now) {
		return stepPass
	}
	return stepFetch
}

// refuseUncached answers only-if-cached (RFC 9111, 5.2.1.7).
func refuseUncached(t *transaction, r *request.Request) step {
	outcome := &deliver.Outcome{Result: deliver.Refused, Reason: reason.Cold}
	record(t, outcome, http.StatusGatewayTimeout, 0)
	deliver.Fail(t.rw, r, http.StatusGatewayTimeout, "not in the cache, and the request says only-if-cached", nil, nil, outcome)
	return stepDone
}
