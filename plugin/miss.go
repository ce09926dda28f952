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
func (h *handler) serveSlowly(x *exchange, found *memory.Copy) {
	if found == nil || !x.isFresh(found) || !h.sendStored(x, found, "memory") {
		h.miss(x, found)
	}
}

// sendStored sends a fresh copy. It reports whether the request is done, which it is not if the body is gone.
func (h *handler) sendStored(x *exchange, c *memory.Copy, tier string) bool {
	if x.rule != nil || x.choices != nil {
		h.recordAccess(x, c)
	}
	if c.Data == nil || (c.Entry.Meta.Slicing != nil && c.Entry.Backed) {
		tier = "disk"
	}
	return h.conclude(x, h.deliver(x, &answer{copy: c, account: &account{result: "hit", tier: tier}}))
}

func (h *handler) sendStale(x *exchange, c *memory.Copy) bool {
	return h.conclude(x, h.deliver(x, &answer{copy: c, account: &account{result: "stale"}}))
}

// conclude acts on how a delivery ended, and reports whether the request is done.
func (h *handler) conclude(x *exchange, outcome int) bool {
	switch outcome {
	case broken:
		abort()
	case outOfReach:
		x.refusal = reason.Range
		h.forward(x)
	}
	return outcome != again
}

func (h *handler) miss(x *exchange, found *memory.Copy) {
	if x.rw != nil && x.isRead() && strings.ToLower(x.req.Host) != x.req.Host {
		h.serve(&exchange{rw: x.rw, req: withLowerHost(x.req)})
		return
	}
	if why := unfit(x); why != "" {
		h.passThrough(x, why)
		return
	}
	x.spec = h.tier.SpecOf(x.key)
	h.judgeRequest(x, found)
	if found == nil && h.passes(x) {
		return
	}
	x.deadline = time.Now().Add(h.patience(x))
	for attempt := 0; attempt < maxAttempts; attempt++ {
		if h.attempt(x, attempt == 0) || x.req.Context().Err() != nil {
			return
		}
	}
	if x.refusal == "" {
		x.refusal = reason.Busy
	}
	h.forward(x)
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
func (h *handler) judgeRequest(x *exchange, found *memory.Copy) {
	s := h.settings
	switch {
	case s.NoCache != nil && s.NoCache.Request(x.req) == condition.Yes:
		x.refusal = reason.NoCacheSetting
	case x.demand != nil && x.demand.NoStore:
		x.refusal = reason.RequestNoStore
	case s.MinUses > 1 && found == nil && h.cache.Use(x.key) < int64(s.MinUses):
		x.refusal = reason.MinUses
	}
}

// passes forwards a request for a URL that has lately been uncacheable, without a word to the agent
// and without queueing. The response is stored if it can be after all.
func (h *handler) passes(x *exchange) bool {
	name := cache.FlightName(x.key, x.visitor, x.spec, false)
	x.passUntil = h.cache.PassesUntil(name)
	if x.now >= x.passUntil || (x.demand != nil && x.demand.OnlyIfCached) {
		return false
	}
	return h.fetch(x, &turn{fence: h.cache.Link.Fence(x.now), name: name, asAsked: true})
}

// forward asks the backend what the client asked, and stores nothing but what a POST may leave for GETs.
func (h *handler) forward(x *exchange) {
	// A range of an ESI page is asked for a second time, without the range.
	for !h.fetch(x, &turn{fence: h.cache.Link.Fence(x.now), asAsked: true}) {
		if x.forwarded || !x.isRead() {
			abort()
		}
		x.forwarded = true
	}
}

// patience is how long the request waits for another's fetch.
func (h *handler) patience(x *exchange) time.Duration {
	if x.rule == nil || x.rule.Wait == settings.Inherit {
		return h.settings.Lock.Timeout
	}
	if x.rule.Wait == settings.On {
		return maxAttempts * h.settings.Lock.Age
	}
	return x.rule.Wait
}

// attempt reports whether the request is done.
func (h *handler) attempt(x *exchange, first bool) bool {
	x.now = clock.Now()
	t := &turn{fence: h.cache.Link.Fence(x.now), name: cache.FlightName(x.key, x.visitor, x.spec, x.private)}
	if x.skip != "" {
		return h.fetch(x, t)
	}
	// Looking again, after the fence, also finds what a fill has stored since the first look.
	t.stale = h.tier.Find(x.key, x.visitor, x.encodings, x.now)
	if t.stale != nil && !x.isFresh(t.stale) && x.extends() {
		if renewed := h.extend(x, t); renewed != nil {
			t.stale = renewed
		}
	}
	if t.stale != nil && x.isFresh(t.stale) {
		return h.sendStored(x, t.stale, "memory")
	}
	if first && x.choices != nil && h.tryChoices(x, t) {
		return true
	}
	if !h.queues(x, t) {
		return h.goAlone(x, t)
	}
	flight, leads := h.cache.Join(t.name)
	if leads {
		t.flight = flight
		return h.lead(x, t)
	}
	return h.follow(x, t, flight)
}

// queues reports whether the request can gain from another's fetch, and another from its.
func (h *handler) queues(x *exchange, t *turn) bool {
	if x.refusal != "" || (x.demand != nil && (x.demand.OnlyIfCached || x.demand.NoCache || x.demand.MaxAgeMs == 0)) {
		return false
	}
	if t.stale != nil && !x.servesWhileUpdating(t.stale) && t.stale.Entry.Meta.FreshUntil <= t.stale.Entry.Meta.BornAt {
		return false // each use of it must be revalidated
	}
	return x.now >= h.cache.PassesUntil(t.name) || x.servesWhileUpdating(t.stale)
}

func (x *exchange) query() *cache.Query {
	return &cache.Query{Key: x.key, Visitor: x.visitor, Spec: x.spec, Encodings: x.encodings, KeepData: x.keepsAllInMemory(), Private: x.private}
}

func (x *exchange) keepsAllInMemory() bool {
	keeps := keepsInMemory(x.rule)
	for _, c := range x.choices {
		keeps = keeps && c.rule.Memory
	}
	return keeps
}

// tryChoices looks under the other keys that a rule may have stored the response under.
func (h *handler) tryChoices(x *exchange, t *turn) bool {
	for _, c := range x.choices {
		if c.key == x.key {
			continue
		}
		found, tier := h.tier.Find(c.key, x.visitor, x.encodings, x.now), "memory"
		q := x.query()
		q.Key = c.key
		q.Spec = h.tier.SpecOf(c.key)
		if found == nil || !x.isFresh(found) {
			found = h.cache.Lookup(t.fence, q).Copy
			tier = "disk"
		}
		c.spec = q.Spec
		if found != nil && x.isFresh(found) && h.sendStored(x, found, tier) {
			return true
		}
	}
	return false
}

// goAlone serves a request outside any flight.
func (h *handler) goAlone(x *exchange, t *turn) bool {
	q := x.query()
	found := h.cache.Lookup(t.fence, q).Copy
	x.spec = q.Spec
	t.name = cache.FlightName(x.key, x.visitor, x.spec, x.private)
	if found != nil && x.isFresh(found) {
		return h.sendStored(x, found, "disk")
	}
	if found != nil {
		t.stale = found
	}
	if x.demand != nil && x.demand.OnlyIfCached {
		h.refuseUncached(x)
		return true
	}
	if t.stale != nil && x.refusal == reason.MinUses {
		x.refusal = ""
	}
	t.asAsked = x.refusal != "" || x.now < h.cache.PassesUntil(t.name)
	return h.fetch(x, t)
}

// refuseUncached answers only-if-cached (RFC 9111, 5.2.1.7).
func (h *handler) refuseUncached(x *exchange) {
	h.cache.Count("refused", "", reason.Cold, 0, x.req)
	x.rw.Header().Set(cacheStatus, "lscache; detail="+reason.Cold)
	http.Error(x.rw, "not in the cache, and the request says only-if-cached", http.StatusGatewayTimeout)
}
