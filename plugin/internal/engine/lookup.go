package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func lookup(t *transaction) int {
	r := t.request
	if r.Skip == "" && !t.unknown {
		if found := find(t, r.Key); found != nil && isFresh(t, found) {
			return hit(t, found, "memory")
		}
	}
	if t.foreign {
		return lookUpPerRouter(t)
	}
	if request.Oversized(r) {
		t.refusal = reason.RequestTooLong
		return statePass
	}
	newFetch(t)
	// A URL that has lately been uncacheable takes no word to the agent and no place in a queue.
	if r.Skip != "" || (fetch.HitForMiss(t.fetch, t.now) && !t.known && !onlyIfCached(r)) {
		return statePass
	}
	return lookFurther(t)
}

// lookFurther follows the taking of the fence. A stale entry counts only if it is found after that.
func lookFurther(t *transaction) int {
	f := t.fetch
	if (t.known || f.Fence.Reviewed) && findAgain(t) {
		return hit(t, f.Stale, "memory")
	}
	if t.request.Choices != nil || t.request.Reader.TellsApart {
		if found, tier := findUnderOtherKeys(t); found != nil {
			return hit(t, found, tier)
		}
	}
	if !takesLock(t) {
		return consult(t)
	}
	lock, won := fetch.Acquire(f)
	t.lock = lock
	t.waiting = !won
	if won {
		return lead(t)
	}
	return stateWait
}

// newFetch takes the fence, and reads the hints.
func newFetch(t *transaction) {
	e := t.router
	f := fetch.New(e.backend, t.request, t.now)
	t.fetch = f
	if t.arrival == nil {
		arrive(t)
	}
	f.Specs = t.specs
	fetch.Name(f, t.spec, t.private)
}

func arrive(t *transaction) {
	r, s := t.request, t.router.settings
	t.arrival = t.fetch.Fence
	t.arrivedAt = t.now
	t.began = time.Now()
	t.spec = memory.SpecOf(t.router.cache.Tier, r.Key)
	if t.refusal == "" && (s.NoCache != nil || s.MinUses > 1 || r.Profile.Demand != nil) && (t.rw != nil || r.Include) {
		t.refusal = refusalOf(t)
	}
}

// refusalOf finds the refusals that need no response, so that such requests hold up no others.
func refusalOf(t *transaction) string {
	r, s := t.request, t.router.settings
	switch {
	case s.NoCache != nil && condition.Request(s.NoCache, r.HTTP) == condition.Yes:
		return reason.NoCacheSetting
	case r.Profile.Demand != nil && r.Profile.Demand.NoStore:
		return reason.RequestNoStore
	case s.MinUses > 1 && !t.known && fetch.CountMiss(t.router.backend, r.Key) < int64(s.MinUses):
		return reason.MinUses
	}
	return ""
}

func onlyIfCached(r *request.Request) bool {
	return r.Profile.Demand != nil && r.Profile.Demand.OnlyIfCached
}

// find returns the visitor's entry in the memory tier, fresh or stale; or nil.
func find(t *transaction, primary string) *memory.Copy {
	r := t.request
	found := memory.Find(t.router.cache.Tier, primary, r.Visitor, r.Encodings, t.now)
	if found == nil {
		return nil
	}
	found = accept(t, found)
	t.known = t.known || found != nil
	return found
}

func accept(t *transaction, found *memory.Copy) *memory.Copy {
	accepted := storage.Accept(t.router.cache, t.request, found)
	if accepted == nil && t.request.Include {
		t.foreign = request.IsOtherRouters(t.request, found.Entry.Version)
	}
	return accepted
}

func lookUpPerRouter(t *transaction) int {
	t.request = request.ForRouter(t.request)
	t.foreign = false
	t.spec = memory.SpecOf(t.router.cache.Tier, t.request.Key)
	return stateRestart
}

// findAgain gives the fetch the memory tier's entry, and reports whether that is fresh.
func findAgain(t *transaction) bool {
	f := t.fetch
	if f.Stale = find(t, t.request.Key); f.Stale == nil {
		return false
	}
	if !isFresh(t, f.Stale) {
		extend(t)
	}
	return isFresh(t, f.Stale)
}

// findUnderOtherKeys looks under the keys of rules that depend on the response, and of the visitor's own copies. It
// returns a fresh entry and its tier, or else gives the fetch a stale one.
func findUnderOtherKeys(t *transaction) (*memory.Copy, string) {
	f := t.fetch
	keys := request.OtherKeys(t.request, fetch.MayHaveOwnCopy(f))
	if keys == nil {
		return nil, ""
	}
	t.specs = map[string]*request.Spec{}
	f.Specs = t.specs
	for _, primary := range keys {
		found := find(t, primary)
		if found != nil && isFresh(t, found) {
			return found, "memory"
		}
		q := queryOf(t, primary)
		q.Spec = memory.SpecOf(t.router.cache.Tier, primary)
		if stored := lookUpAtAgent(t, q).Copy; stored != nil {
			found = stored
		}
		t.specs[primary] = q.Spec
		if found != nil && isFresh(t, found) {
			return found, "disk"
		}
		if found != nil {
			f.Stale = found
		}
	}
	return nil, ""
}

// takesLock reports whether the request can gain from another's fetch, and another from its.
func takesLock(t *transaction) bool {
	f, demand := t.fetch, demandOn(t.request, t.fetch.Stale)
	if t.refusal != "" || (demand != nil && (demand.OnlyIfCached || demand.NoCache || demand.MaxAgeMs == 0)) || !fetch.ServesOthers(f) {
		return false
	}
	if f.Stale == nil {
		return !fetch.HitForMiss(f, t.now)
	}
	return servesWhileUpdating(t, f.Stale) || (!fetch.HitForMiss(f, t.now) && !memory.NeverFresh(f.Stale.Entry))
}

// consult asks the agent for a request that takes no lock.
func consult(t *transaction) int {
	r, f := t.request, t.fetch
	if found := askAgent(t, queryOf(t, r.Key)).Copy; found != nil && isFresh(t, found) {
		return hit(t, found, "disk")
	}
	if onlyIfCached(r) {
		return refuseUncached(t)
	}
	if f.Stale != nil && t.refusal == reason.MinUses {
		t.refusal = ""
	}
	switch {
	case t.foreign:
		return lookUpPerRouter(t)
	case t.refusal != "" || fetch.HitForMiss(f, t.now):
		return statePass
	}
	return stateMiss
}

// refuseUncached answers only-if-cached (RFC 9111, 5.2.1.7).
func refuseUncached(t *transaction) int {
	outcome := &deliver.Outcome{Result: deliver.Refused, Reason: reason.Cold}
	record(t, outcome, http.StatusGatewayTimeout, 0)
	deliver.Fail(t.rw, t.request, http.StatusGatewayTimeout, "not in the cache, and the request says only-if-cached", nil, nil, outcome)
	return stateDone
}

func queryOf(t *transaction, primary string) *storage.Query {
	r, q := t.request, new(storage.Query)
	q.Settings = t.router.settings
	q.Key = primary
	q.Visitor = r.Visitor
	q.Spec = t.spec
	q.Encodings = r.Encodings
	q.Private = t.private
	q.KeepData = r.Selection.Suffix == "" || allowMemory(request.Rules(r))
	return q
}

func allowMemory(rules []*config.Rule) bool {
	for _, rule := range rules {
		if !rule.Memory {
			return false
		}
	}
	return true
}

// lookUpAtAgent takes an entry that the request does not accept for none.
func lookUpAtAgent(t *transaction, q *storage.Query) *storage.Found {
	found := storage.LookUp(t.router.cache, t.fetch.Fence, q)
	if found.Claim != "" {
		fetch.SetClaim(t.fetch, found.Claim)
	}
	if found.Copy == nil {
		return found
	}
	stored := found.Copy
	found.Copy = accept(t, stored)
	// The agent has gone by the lifetime that other settings gave the entry.
	if found.Copy != nil && found.Copy != stored && found.Outcome != wire.OutcomeFilling && isFresh(t, found.Copy) {
		found.Outcome = wire.OutcomeFresh
	}
	if found.Copy == nil && (found.Outcome == wire.OutcomeFresh || found.Outcome == wire.OutcomeFilling) {
		found.Outcome = wire.OutcomeMiss
	}
	return found
}

// askAgent looks up the request's own key, and notes in the fetch what the agent knows.
func askAgent(t *transaction, q *storage.Query) *storage.Found {
	f, found := t.fetch, lookUpAtAgent(t, q)
	t.now = host.Now()
	if found.Outcome != wire.OutcomeFresh || q.Spec != f.Spec {
		t.spec = q.Spec
		fetch.Name(f, q.Spec, t.private)
	}
	// A member's own stale copy can be renewed by the member's request, and the shared one cannot.
	if found.Copy != nil && found.Outcome != wire.OutcomeFilling && (f.Stale == nil || !request.IsOwnKey(f.Stale.Entry.Meta.Subject.Key)) {
		f.Stale = found.Copy
	}
	return found
}
