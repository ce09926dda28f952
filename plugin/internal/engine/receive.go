package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// After this many restarts a request goes to the backend by itself.
const maxRestarts = 4

func receive(t *transaction) step {
	r := t.request
	switch {
	case r.For != request.ForBackend:
		serveLocally(t)
		return stepDone
	case r.Pass != "":
		t.refusal = r.Pass
		return stepPass
	case r.Skip != "" || t.unknown:
		return stepMiss
	}
	return stepLookup
}

// serveLocally answers the requests that are for the cache itself.
func serveLocally(t *transaction) {
	e, r := t.engine, t.request
	switch r.For {
	case request.ForManager:
		storage.Count(e.cache, "manager", "", "", 0, nil)
		e.manager.ServeHTTP(t.rw, r.HTTP)
	case request.ForPurge:
		storage.Count(e.cache, "purge", "", "", 0, nil)
		invalidate.Serve(t.rw, e.cache, r, e.manager.HasToken(r.HTTP))
	case request.ForValue:
		storage.Count(e.cache, valueResult(r), "", "", 0, nil)
		admin.ServeValue(t.rw, r.HTTP, e.cache, e.settings, r.Selection.Rule, request.Subject(r, request.ValueKey(r), r.Selection.Rule))
	}
}

func valueResult(r *request.Request) string {
	if r.Profile.Reads {
		return "kv-get"
	}
	if r.HTTP.Method == http.MethodPost || r.HTTP.Method == http.MethodPut {
		return "kv-set"
	}
	return "kv-delete"
}

func lookup(t *transaction) step {
	found := find(t, t.request.Key)
	if found == nil {
		return stepMiss
	}
	t.known = true
	if !isFresh(t, found) {
		return stepMiss
	}
	return hit(t, found, "memory")
}

// find returns the visitor's entry in the memory tier, fresh or stale; or nil.
func find(t *transaction, primary string) *memory.Copy {
	r := t.request
	found := memory.Find(t.engine.cache.Tier, primary, r.Visitor, r.Encodings, t.now)
	if found == nil || !memory.Accepted(r, found.Entry) {
		return nil
	}
	return found
}

func miss(t *transaction) step {
	r, s := t.request, t.engine.settings
	if request.Oversized(r) {
		t.refusal = reason.RequestTooLong
		return stepPass
	}
	t.spec = memory.SpecOf(t.engine.cache.Tier, r.Key)
	if s.NoCache != nil || s.MinUses > 1 || r.Profile.Demand != nil {
		t.refusal = refusalOf(t)
	}
	t.attempt = newAttempt(t)
	// A URL that has lately been uncacheable takes no word to the agent and no place in a queue.
	if r.Skip != "" || (storage.Passes(t.attempt, t.now) && !t.known && !onlyIfCached(r)) {
		return stepPass
	}
	t.deadline = time.Now().Add(patience(t))
	return stepCoalesce
}

// refusalOf finds the refusals that need no response, so that such requests hold up no others.
func refusalOf(t *transaction) string {
	r, s := t.request, t.engine.settings
	switch {
	case s.NoCache != nil && condition.Request(s.NoCache, r.HTTP) == condition.Yes:
		return reason.NoCacheSetting
	case r.Profile.Demand != nil && r.Profile.Demand.NoStore:
		return reason.RequestNoStore
	case s.MinUses > 1 && !t.known && t.engine.cache.Use(r.Key) < int64(s.MinUses):
		return reason.MinUses
	}
	return ""
}

func onlyIfCached(r *request.Request) bool {
	return r.Profile.Demand != nil && r.Profile.Demand.OnlyIfCached
}

func newAttempt(t *transaction) *storage.Attempt {
	c := t.engine.cache
	a := new(storage.Attempt)
	a.Cache = c
	a.Fence = lease.NewFence(c.Link, t.now)
	a.Specs = t.specs
	nameAttempt(t, a, t.spec)
	return a
}

// nameAttempt puts an attempt in the flight that the key's variants, as far as they are known, give it.
func nameAttempt(t *transaction, a *storage.Attempt, spec *request.Spec) {
	t.spec = spec
	a.Spec = spec
	a.Name = storage.FlightName(t.request.Key, t.request.Visitor, spec, t.private)
	a.Hint = storage.Hint(a.Cache, a.Name)
}

func restart(t *transaction) step {
	r := t.request
	if t.background || r.HTTP.Context().Err() != nil {
		return stepDone
	}
	t.restarts++
	switch {
	case t.restarts > maxRestarts || (r.Key == "" && !r.Profile.Reads):
		return stepAbort
	case t.restarts == maxRestarts || r.Key == "":
		return passUnstored(t, reason.Busy)
	case t.deadline.IsZero():
		return stepMiss
	}
	renewAttempt(t)
	t.attempt.Stale = nil
	return stepCoalesce
}

// passUnstored gives up on the cache for this request.
func passUnstored(t *transaction, why string) step {
	if t.refusal == "" || why == reason.Range {
		t.refusal = why
	}
	t.attempt = nil
	return stepPass
}

func abort(t *transaction) step {
	if t.rw != nil {
		deliver.Abort()
	}
	return stepDone
}
