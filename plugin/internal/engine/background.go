package engine

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// prefetch stores an entry that nobody waits for, unless it is fresh, being fetched, or lately uncacheable.
// It returns at once, and does nothing without a slot of backgroundFill. r's context must be detached.
func prefetch(e *router, r *request.Request) {
	if request.Oversized(r) {
		return
	}
	slot := fetch.New(e.backend, r, host.Now())
	defer func() { fetch.Close(slot) }()
	fetch.Reserve(slot, func() { fetchUnlessFresh(e, r, 0) })
}

// fetchUnlessFresh fetches an entry unless one is fresh beyond a time, and returns when that is done.
// Until a URL's variants are known they share one lock, so it waits to see whose the other fetch is.
func fetchUnlessFresh(e *router, r *request.Request, staleUpTo int64) {
	t := &transaction{router: e, request: r}
	defer func() { dropFetch(t) }()
	for ; t.restarts < maxRestarts; t.restarts++ {
		dropFetch(t)
		t.now = host.Now()
		newFetch(t)
		f := t.fetch
		if f.Stale = find(t, r.Key); outlasts(t, f.Stale, staleUpTo) || fetch.HitForMiss(f, t.now) {
			return
		}
		lock, won := fetch.Acquire(f)
		if t.lock = lock; won {
			leadInBackground(t, staleUpTo)
			return
		}
		fetch.StopWaiting(e.backend, lock) // it must not raise that fetch's place in the queue
		if !lock.Released.WaitFor(e.life, e.settings.Lock.Timeout) || lock.Result == fetch.GiveUp {
			return
		}
		if offer := lock.Offer; offer != nil && (storage.Suits(r, offer.Entry) || !learnFrom(t, offer.Entry)) {
			return
		}
	}
}

func leadInBackground(t *transaction, staleUpTo int64) {
	found := contend(t)
	if outlasts(t, found.Copy, staleUpTo) || found.Outcome == wire.OutcomeFilling || found.Outcome == wire.OutcomeBusy || fetch.HitForMiss(t.fetch, t.now) {
		return
	}
	t.lock.LookedUp.Fire()
	fetch.RunAlone(t.fetch)
}

func outlasts(t *transaction, c *memory.Copy, when int64) bool {
	return c != nil && isFresh(t, c) && c.FreshUntil > when
}
