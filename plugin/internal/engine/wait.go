package engine

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file is for the requests that wait while another holds the cache lock. How long they do depends on what else they could get:
//
//   - With a stale copy that may stand in for a failing backend, they wait for lock.timeout at most, and not at all
//     once the backend is known to hang.
//   - Without one they go on waiting, since a crowd would only make a slow backend slower. Now and then one of them fetches too.
//   - If the operator has set lock.timeout or a rule's wait, each goes to the backend after that time.

// A backend that has not answered in this time, or in lock.timeout if that is longer, counts as hanging.
const minHang = 5 * time.Second

func wait(t *transaction) int {
	f, lock, b, ctx := t.fetch, t.lock, t.router.backend, t.request.HTTP.Context()
	if f.Stale == nil && lock.LookedUp.WaitFor(ctx, t.router.settings.Agent.Timeout) && (!lock.Released.Fired() || isComing(lock.Offer)) {
		f.Stale = copyOf(t, lock.Stale)
	}
	// A stale body is gone once the holder has stored the new one, and the request has restarted for that.
	if t.restarts == 0 && (servesWhileUpdating(t, f.Stale) || (!lock.Released.Fired() && hasStandIn(t) && (fetch.Unwell(b) || fetch.MustQueue(b)))) {
		return staleHit(t, f.Stale)
	}
	if !lock.Released.Fired() {
		storage.Count(t.router.cache, "wait", "", "", 0, nil)
	}
	for !lock.Released.WaitFor(ctx, waitLimit(t)) {
		if next := afterTimeout(t); next != stateWait {
			return next
		}
	}
	return afterRelease(t)
}

func isComing(offer *fetch.Offer) bool {
	return offer != nil && offer.Buffer != nil
}

// patience is the limit on a request's wait, and whether the operator has set it.
func patience(t *transaction) (time.Duration, bool) {
	rule, lock := t.request.Selection.Rule, &t.router.settings.Lock
	if rule == nil || rule.Wait == config.Inherit {
		return lock.Timeout, lock.TimeoutGiven
	}
	if rule.Wait == config.On {
		return maxRestarts * lock.Age, true
	}
	return rule.Wait, true
}

// waitLimit is how long the request waits before it thinks again.
func waitLimit(t *transaction) time.Duration {
	limit, given := patience(t)
	since := t.began
	if hasStandIn(t) {
		if calledAt := fetch.CalledAt(t.router.backend, t.lock); !calledAt.IsZero() && calledAt.Before(since) {
			since = calledAt
		}
	} else if !given {
		return limit
	}
	return limit - time.Since(since)
}

// hasStandIn reports whether the request has a stale copy at hand that it may get in the place of a failing backend's answer.
func hasStandIn(t *transaction) bool {
	if t.fetch.Stale == nil {
		return false
	}
	limit, _ := patience(t)
	return limit > 0 && !insists(t.request, t.fetch.Stale) && memory.ServesOnError(t.fetch.Stale, t.now)
}

func hangLimit(s *config.Settings) time.Duration {
	if s.Lock.Timeout > minHang {
		return s.Lock.Timeout
	}
	return minHang
}

// endsWaiting reports, after a timeout, whether the request has something else to do than to wait on.
func endsWaiting(t *transaction, calledAt time.Time) bool {
	if !calledAt.IsZero() && time.Since(calledAt) >= hangLimit(t.router.settings) {
		fetch.NoteHang(t.router.backend, calledAt)
	}
	_, given := patience(t)
	return given || hasStandIn(t)
}

func afterTimeout(t *transaction) int {
	f := t.fetch
	if t.request.HTTP.Context().Err() != nil {
		return leave(t)
	}
	t.now = host.Now()
	fetch.MoveFence(f, t.now)
	ends := endsWaiting(t, fetch.CalledAt(t.router.backend, t.lock))
	limit, _ := patience(t)
	switch {
	case hasStandIn(t):
		return staleHit(t, f.Stale)
	case ends && time.Since(t.began) >= limit:
		t.refusal = reason.LockTimeout
		return statePass
	case !ends && fetch.TakeExtra(f, t.lock):
		return stateMiss
	}
	return stateWait
}

func afterRelease(t *transaction) int {
	lock := t.lock
	switch lock.Result {
	case fetch.Abandoned:
		return stateRestart
	case fetch.Retry:
		return startOver(t)
	case fetch.GiveUp:
		return passAlone(t)
	case fetch.Failed:
		if t.failures++; t.failures == maxFailures {
			return passAlone(t)
		}
		return stateRestart
	}
	// The request was made before any purge that came while it waited, so such a purge does not bind it.
	if !lease.HeldUntil(t.router.cache.Link, lock.Offer.Fence, t.arrival, lock.Offer.Entry.Meta.Subject) {
		fetch.Unlist(t.router.backend, lock)
		return startOver(t)
	}
	return acceptOffer(t, lock.Offer)
}

// copyOf returns a stale offer's entry if the request may have it, or nil.
func copyOf(t *transaction, offer *fetch.Offer) *memory.Copy {
	c := t.router.cache
	if offer == nil || !storage.Suits(t.request, offer.Entry) || !lease.Holds(c.Link, offer.Fence, offer.Entry.Meta.Subject) {
		return nil
	}
	return storage.Accept(c, t.request, c.Tier.Copy(offer.Entry, t.request.Encodings))
}

// acceptOffer answers with another's result if it suits.
func acceptOffer(t *transaction, offer *fetch.Offer) int {
	t.now = host.Now()
	if !storage.Suits(t.request, offer.Entry) {
		if learnFrom(t, offer.Entry) {
			return startOver(t)
		}
		return passAlone(t)
	}
	c := accept(t, t.router.cache.Tier.Copy(offer.Entry, t.request.Encodings))
	if t.foreign {
		return lookUpPerRouter(t)
	}
	if c == nil {
		return passAlone(t)
	}
	if offer.Buffer != nil && fill.Silence(offer.Buffer) >= fetch.StallPatience(t.router.backend) {
		return afterStall(t)
	}
	return useOffer(t, offer, c)
}

func useOffer(t *transaction, offer *fetch.Offer, c *memory.Copy) int {
	source, outcome := &storage.Source{Copy: c, Buffer: offer.Buffer, Growing: offer.Growing}, &deliver.Outcome{Result: deliver.Stale}
	fresh := isFresh(t, c) || (demandOn(t.request, c) == nil && memory.JudgedAt(c.Entry, t.arrivedAt) < c.FreshUntil && !offer.StandIn)
	switch {
	case fresh && !storage.Coming(source):
		return hit(t, c, "disk")
	case fresh:
		outcome = &deliver.Outcome{Result: deliver.Hit, Tier: "fill"}
		outcome.Forward, _ = fetch.WhyForwarded(t.fetch, t.now)
		b, lock := t.router.backend, t.lock
		source.Patience = fetch.StallPatience(b)
		source.GivesUp = func(silence time.Duration) bool { return fetch.GivesUpOn(b, lock, silence) }
	case !servesWhileUpdating(t, c) && (!offer.StandIn || !memory.ServesOnError(c, t.now)):
		return passAlone(t)
	}
	t.answer = &fetch.Answer{Source: source, Outcome: outcome, Flushing: deliver.FlushingOf(c.Entry.Status, c.Body.Size)}
	return stateDeliver
}

// afterStall has those who come to a body that stands still share one new fetch.
func afterStall(t *transaction) int {
	t.stalled = true
	fetch.Unlist(t.router.backend, t.lock)
	t.now = host.Now()
	if fetch.MoveFence(t.fetch, t.now); hasStandIn(t) {
		return staleHit(t, t.fetch.Stale)
	}
	return startOver(t)
}

// learnFrom takes from another variant's entry how the URL varies, and reports whether that puts the
// request under another lock.
func learnFrom(t *transaction, other *memory.Entry) bool {
	r := t.request
	if other.Meta.Subject.Key != r.Key {
		return false
	}
	t.spec = other.Spec
	t.private = other.Meta.Subject.Client != ""
	return request.LockName(r.Key, r.Visitor, t.spec, t.private) != t.fetch.Name
}
