package engine

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// isFresh reports whether a copy may be sent without asking the backend (RFC 9111, 4.2 and 5.2.1).
func isFresh(t *transaction, c *memory.Copy) bool {
	now := memory.JudgedAt(c.Entry, t.now)
	if t.request.Profile.Demand == nil || demandOn(t.request, c) == nil {
		return now < c.FreshUntil
	}
	return meetsDemand(t.request.Profile.Demand, c, now)
}

// demandOn returns what the client may ask of a copy, or nil. c may be nil.
func demandOn(r *request.Request, c *memory.Copy) *policy.Demand {
	return policy.DemandOn(r.Profile.Demand, c != nil && c.Entry.Guessed)
}

func meetsDemand(d *policy.Demand, c *memory.Copy, now int64) bool {
	if d.NoCache || c.FreshUntil == 0 || (d.MaxAgeMs >= 0 && now-c.Entry.Meta.BornAt >= d.MaxAgeMs) {
		return false
	}
	if d.MinFreshMs >= 0 {
		return now+d.MinFreshMs < c.FreshUntil
	}
	if d.MaxStaleMs >= 0 && !policy.MustRevalidate(c.Entry.Header()) {
		return now < c.FreshUntil+d.MaxStaleMs
	}
	return now < c.FreshUntil
}

// insists reports whether the client has asked for something fresher than the backend's own limits allow.
func insists(r *request.Request, c *memory.Copy) bool {
	d := demandOn(r, c)
	return d != nil && (d.NoCache || d.MaxAgeMs >= 0 || d.MinFreshMs >= 0)
}

// servesWhileRevalidating reports whether a stale copy is sent at once and refreshed in the
// background (RFC 5861, 3). After a stale purge, the first request waits for the new page instead.
func servesWhileRevalidating(t *transaction, c *memory.Copy) bool {
	return c != nil && !insists(t.request, c) && c.FreshUntil != 0 && memory.JudgedAt(c.Entry, t.now) < c.FreshUntil+c.Entry.Meta.StaleWhileRevalidateMs
}

// servesWhileUpdating reports whether a stale copy is sent while another request refreshes it.
// An entry that a stale purge has expired qualifies for the rest of its former lifetime.
func servesWhileUpdating(t *transaction, c *memory.Copy) bool {
	if c == nil || insists(t.request, c) {
		return false
	}
	meta, now := c.Entry.Meta, memory.JudgedAt(c.Entry, t.now)
	return now < meta.FreshUntil+meta.StaleWhileUpdatingMs || now < meta.FreshUntil+meta.StaleWhileRevalidateMs
}

// recordAccess notes in which of the last three parts of an entry's lifetime a hit falls.
func recordAccess(t *transaction, e *memory.Entry) {
	rule, meta := request.RuleNamed(t.request, e.Meta.Subject.Rule), e.Meta
	if rule == nil || rule.Extend == nil {
		return
	}
	start := meta.FreshUntil
	for part := 2; part >= 0; part-- {
		start -= (meta.FreshUntil - meta.BornAt) * int64(rule.Extend[part]) / 100
		if t.now >= start {
			t.router.cache.Tier.CountAccess(e, part)
			return
		}
	}
}

// extend gives the fetch's stale entry another lifetime if its use was rising when it expired, and
// it is asked for again soon after.
func extend(t *transaction) {
	f, c, old := t.fetch, t.router.cache, t.fetch.Stale.Entry
	rule, meta := request.RuleNamed(t.request, old.Meta.Subject.Rule), *old.Meta
	lifetime := meta.FreshUntil - meta.BornAt
	if rule == nil || rule.Extend == nil || f.Stale.FreshUntil == 0 || t.now < meta.FreshUntil ||
		t.now >= meta.FreshUntil+lifetime*int64(rule.Extend[3])/100 || !c.Tier.CountAccess(old, -1) {
		return
	}
	meta.BornAt += lifetime
	meta.FreshUntil += lifetime
	meta.KeepUntil += lifetime
	if renewed, stored := c.Refresh(f.Fence, "", old, &meta, memory.StoredHeader(old), rule.Memory); stored {
		f.Stale = c.Tier.Copy(renewed, t.request.Encodings)
	}
}
