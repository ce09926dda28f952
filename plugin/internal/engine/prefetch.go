package engine

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// prefetch fills an entry that nobody waits for, unless it is fresh, being fetched, or lately uncacheable.
// It returns at once, and does nothing without a slot of backgroundFill. r's context must be detached.
func prefetch(e *engine, r *request.Request) {
	if r.Key == "" || r.Skip != "" || request.Oversized(r) || !storage.Take(e.cache.Background, e.settings.BackgroundFill.MaxConcurrent) {
		return
	}
	host.Go(func() { runPrefetch(e, r) })
}

func runPrefetch(e *engine, r *request.Request) {
	slots := e.cache.Background
	defer slots.Free()
	fillUnlessFresh(e, r, 0)
}

// fillUnlessFresh fetches an entry unless one is fresh beyond a time, and returns when that is done.
// Until a URL's variants are known they share one flight, so it waits to see whose the other fetch is.
func fillUnlessFresh(e *engine, r *request.Request, staleUpTo int64) {
	t := &transaction{engine: e, request: r, background: true, spec: memory.SpecOf(e.cache.Tier, r.Key)}
	t.deadline = time.Now().Add(patience(t))
	for ; t.restarts < maxRestarts; t.restarts++ {
		t.now = host.Now()
		t.attempt = newAttempt(t)
		a := t.attempt
		if a.Stale = find(t, r.Key); outlasts(t, a.Stale, staleUpTo) || storage.Passes(a, t.now) {
			return
		}
		flight, leads := storage.Join(a.Cache, a.Name)
		if leads {
			a.Flight = flight
			leadFill(t, staleUpTo)
			return
		}
		if !flight.Decided.WaitFor(e.life, time.Until(t.deadline)) {
			return
		}
		if offer := flight.Offer; offer != nil && (offer.Entry == nil || memory.Suits(r, offer.Entry) || !learnFrom(t, offer.Entry)) {
			return
		}
	}
}

func leadFill(t *transaction, staleUpTo int64) {
	a, found := t.attempt, contend(t)
	if outlasts(t, found.Copy, staleUpTo) || found.Outcome == wire.OutcomeFilling || found.Outcome == wire.OutcomeBusy || storage.Passes(a, t.now) {
		storage.Yield(a)
		return
	}
	a.Flight.LookedUp.Fire()
	run(t, stepFetch)
}

func outlasts(t *transaction, c *memory.Copy, when int64) bool {
	return c != nil && isFresh(t, c) && c.FreshUntil > when
}
