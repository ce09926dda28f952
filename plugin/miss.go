package plugin

import (
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A request starts over when its leader is lost, a purge overtakes it, or a body turns out to be
// gone. After this many attempts it goes to the backend by itself.
const maxAttempts = 4

// turn is one attempt to answer a request.
type turn struct {
	fence *link.Fence
	stale *memory.Copy // found after the fence; may be nil

	name   string        // of the request's flight
	flight *cache.Flight // set if this turn leads it
	claim  string        // the agent's consent to fetch

	asAsked bool // the client's method, range and conditions go to the backend unchanged
}

// serveSlowly answers a request that the memory tier cannot answer at once. found may be nil.
func serveSlowly(h *handler, x *exchange, found *memory.Copy) {
	if found == nil || !isFresh(x, found) || !sendStored(h, x, found, "memory") {
		miss(h, x, found)
	}
}

// sendStored sends a fresh copy. It reports whether the request is done, which it is not if the body is gone.
func sendStored(h *handler, x *exchange, c *memory.Copy, tier string) bool {
	if x.rule != nil || x.choices != nil {
		recordAccess(h, x, c)
	}
	if c.Data == nil || (c.Entry.Meta.Slicing != nil && c.Entry.Backed) {
		tier = "disk"
	}
	return conclude(h, x, deliver(h, x, &answer{copy: c, account: &account{result: "hit", tier: tier}}))
}

func sendStale(h *handler, x *exchange, c *memory.Copy) bool {
	return conclude(h, x, deliver(h, x, &answer{copy: c, account: &account{result: "stale"}}))
}

// conclude acts on how a delivery ended, and reports whether the request is done.
func conclude(h *handler, x *exchange, outcome int) bool {
	switch outcome {
	case broken:
		abort()
	case outOfReach:
		x.refusal = reason.Range
		forward(h, x)
	}
	return outcome != again
}

func miss(h *handler, x *exchange, found *memory.Copy) {
	if x.rw != nil && x.reads && strings.ToLower(x.req.Host) != x.req.Host {
		lookUpUnusual(h, x.rw, withLowerHost(x.req))
		return
	}
	if why := unfit(x); why != "" {
		passThrough(h, x, why)
		return
	}
	x.spec = memory.SpecOf(h.tier, x.key)
	if h.judgesRequests {
		judgeRequest(h, x, found)
	}
	if found != nil || (x.demand != nil && x.demand.OnlyIfCached) || !passesAtOnce(h, x) {
		persist(h, x)
	}
}

func persist(h *handler, x *exchange) {
	x.deadline = time.Now().Add(patience(h, x))
	for attempt := 0; attempt < maxAttempts; attempt++ {
		if makeAttempt(h, x, attempt == 0) || x.req.Context().Err() != nil {
			return
		}
	}
	if x.refusal == "" {
		x.refusal = reason.Busy
	}
	forward(h, x)
}

// withLowerHost is for the backend as well as the key: a page must not show one visitor's spelling to all.
func withLowerHost(req *http.Request) *http.Request {
	lower := req.Clone(req.Context())
	lower.Host = strings.ToLower(req.Host)
	if lower.Header.Get("X-Forwarded-Host") == req.Host {
		lower.Header.Set("X-Forwarded-Host", lower.Host)
	}
	return lower
}

// judgeRequest finds the refusals that need no response, so that such requests hold up no others.
func judgeRequest(h *handler, x *exchange, found *memory.Copy) {
	s := h.settings
	switch {
	case s.NoCache != nil && condition.Request(s.NoCache, x.req) == condition.Yes:
		x.refusal = reason.NoCacheSetting
	case x.demand != nil && x.demand.NoStore:
		x.refusal = reason.RequestNoStore
	case s.MinUses > 1 && found == nil && h.cache.Use(x.key) < int64(s.MinUses):
		x.refusal = reason.MinUses
	}
}

// forward asks the backend what the client asked, and stores nothing but what a POST may leave for GETs.
func forward(h *handler, x *exchange) {
	// A range of an ESI page is asked for a second time, without the range.
	for !askBackend(h, x, &turn{fence: link.NewFence(h.cache.Link, x.now), asAsked: true}) {
		if x.forwarded || !x.reads {
			abort()
		}
		x.forwarded = true
	}
}

// patience is how long the request waits for another's fetch.
func patience(h *handler, x *exchange) time.Duration {
	if x.rule == nil || x.rule.Wait == settings.Inherit {
		return h.settings.Lock.Timeout
	}
	if x.rule.Wait == settings.On {
		return maxAttempts * h.settings.Lock.Age
	}
	return x.rule.Wait
}

// makeAttempt reports whether the request is done.
func makeAttempt(h *handler, x *exchange, first bool) bool {
	x.now = clock.Now()
	t := &turn{fence: link.NewFence(h.cache.Link, x.now), name: cache.FlightName(x.key, x.visitor, x.spec, x.private)}
	if x.skip != "" {
		return askBackend(h, x, t)
	}
	// Looking again, after the fence, also finds what a fill has stored since the first look.
	t.stale = memory.Find(h.tier, x.key, x.visitor, x.encodings, x.now)
	if t.stale != nil && !isFresh(x, t.stale) && mayExtend(x) {
		if renewed := extend(h, x, t); renewed != nil {
			t.stale = renewed
		}
	}
	if t.stale != nil && isFresh(x, t.stale) {
		return sendStored(h, x, t.stale, "memory")
	}
	if first && x.choices != nil && tryChoices(h, x, t) {
		return true
	}
	if !queues(h, x, t) {
		return goAlone(h, x, t)
	}
	flight, leads := h.cache.Join(t.name)
	if leads {
		t.flight = flight
		return lead(h, x, t)
	}
	return follow(h, x, t, flight)
}

// queues reports whether the request can gain from another's fetch, and another from its.
func queues(h *handler, x *exchange, t *turn) bool {
	if x.refusal != "" || (x.demand != nil && (x.demand.OnlyIfCached || x.demand.NoCache || x.demand.MaxAgeMs == 0)) {
		return false
	}
	if t.stale != nil && !servesWhileUpdating(x, t.stale) && t.stale.Entry.Meta.FreshUntil <= t.stale.Entry.Meta.BornAt {
		return false // each use of it must be revalidated
	}
	return x.now >= cache.PassesUntil(h.cache, t.name) || servesWhileUpdating(x, t.stale)
}

func queryOf(x *exchange) *cache.Query {
	return &cache.Query{Key: x.key, Visitor: x.visitor, Spec: x.spec, Encodings: x.encodings, KeepData: keepsAllInMemory(x), Private: x.private}
}

func keepsAllInMemory(x *exchange) bool {
	keeps := keepsInMemory(x.rule)
	for _, c := range x.choices {
		keeps = keeps && c.rule.Memory
	}
	return keeps
}

// tryChoices looks under the other keys that a rule may have stored the response under.
func tryChoices(h *handler, x *exchange, t *turn) bool {
	for _, c := range x.choices {
		if c.key == x.key {
			continue
		}
		found, tier := memory.Find(h.tier, c.key, x.visitor, x.encodings, x.now), "memory"
		q := queryOf(x)
		q.Key = c.key
		q.Spec = memory.SpecOf(h.tier, c.key)
		if found == nil || !isFresh(x, found) {
			found = h.cache.Lookup(t.fence, q).Copy
			tier = "disk"
		}
		c.spec = q.Spec
		if found != nil && isFresh(x, found) && sendStored(h, x, found, tier) {
			return true
		}
	}
	return false
}

// goAlone serves a request outside any flight.
func goAlone(h *handler, x *exchange, t *turn) bool {
	q := queryOf(x)
	found := h.cache.Lookup(t.fence, q).Copy
	x.spec = q.Spec
	t.name = cache.FlightName(x.key, x.visitor, x.spec, x.private)
	if found != nil && isFresh(x, found) {
		return sendStored(h, x, found, "disk")
	}
	if found != nil {
		t.stale = found
	}
	if x.demand != nil && x.demand.OnlyIfCached {
		refuseUncached(h, x)
		return true
	}
	if t.stale != nil && x.refusal == reason.MinUses {
		x.refusal = ""
	}
	t.asAsked = x.refusal != "" || x.now < cache.PassesUntil(h.cache, t.name)
	return askBackend(h, x, t)
}

// refuseUncached answers only-if-cached (RFC 9111, 5.2.1.7).
func refuseUncached(h *handler, x *exchange) {
	cache.Count(h.cache, "refused", "", reason.Cold, 0, x.req)
	x.rw.Header().Set(cacheStatus, "lscache; detail="+reason.Cold)
	http.Error(x.rw, "not in the cache, and the request says only-if-cached", http.StatusGatewayTimeout)
}
