package engine

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// prefetch fills an entry that nobody waits for, unless it is fresh, being fetched, or lately uncacheable.
// It returns at once, and does nothing without a slot of backgroundFill. r's context must be detached.
func prefetch(e *engine, r *request.Request) {
	if r.Key == "" || r.Skip != "" || request.Oversized(r) || !e.cache.Background.Take(e.settings.BackgroundFill.MaxConcurrent) {
		return
	}
	t := &transaction{engine: e, request: r, background: true, now: clock.Now(), spec: memory.SpecOf(e.cache.Tier, r.Key)}
	spawn.Go(func() { runPrefetch(t) })
}

func runPrefetch(t *transaction) {
	slots := t.engine.cache.Background
	defer slots.Free()
	t.attempt = newAttempt(t)
	a := t.attempt
	if found := find(t, t.request.Key); (found != nil && isFresh(t, found)) || cache.Passes(a, t.now) {
		return
	}
	flight, leads := a.Cache.Join(a.Name)
	if !leads {
		return
	}
	a.Flight = flight
	found := contend(t)
	if found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling || found.Outcome == wire.OutcomeBusy {
		cache.Yield(a)
		return
	}
	run(t, stepFetch)
}
