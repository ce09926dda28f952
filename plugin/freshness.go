package plugin

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// isFresh reports whether a copy may be sent without asking the backend (RFC 9111, 4.2 and 5.2.1).
func isFresh(x *exchange, c *memory.Copy) bool {
	if x.demand == nil {
		return x.now < c.FreshUntil
	}
	return meetsDemand(x, c)
}

func meetsDemand(x *exchange, c *memory.Copy) bool {
	d := x.demand
	if d.NoCache || c.FreshUntil == 0 || (d.MaxAgeMs >= 0 && x.now-c.Entry.Meta.BornAt >= d.MaxAgeMs) {
		return false
	}
	if d.MinFreshMs >= 0 {
		return x.now+d.MinFreshMs < c.FreshUntil
	}
	if d.MaxStaleMs >= 0 && !policy.MustRevalidate(c.Entry.Header()) {
		return x.now < c.FreshUntil+d.MaxStaleMs
	}
	return x.now < c.FreshUntil
}

// insists reports whether the client has asked for something fresher than the backend's own limits allow.
func insists(x *exchange) bool {
	return x.demand != nil && (x.demand.NoCache || x.demand.MaxAgeMs >= 0 || x.demand.MinFreshMs >= 0)
}

// servesWhileRevalidating reports whether a stale copy is sent at once and refreshed in the
// background (RFC 5861, 3). After a stale purge, the first request waits for the new page instead.
func servesWhileRevalidating(x *exchange, c *memory.Copy) bool {
	return c != nil && !insists(x) && c.FreshUntil != 0 && x.now < c.FreshUntil+c.Entry.Meta.StaleWhileRevalidateMs
}

// servesWhileUpdating reports whether a stale copy is sent while another request refreshes it.
// An entry that a stale purge has expired qualifies for the rest of its former lifetime.
func servesWhileUpdating(x *exchange, c *memory.Copy) bool {
	if c == nil || insists(x) {
		return false
	}
	meta := c.Entry.Meta
	return x.now < meta.FreshUntil+meta.StaleWhileUpdatingMs || x.now < meta.FreshUntil+meta.StaleWhileRevalidateMs
}

// servesOnError reports whether a stale copy stands in for a backend that fails (RFC 5861, 4).
func servesOnError(x *exchange, c *memory.Copy) bool {
	return c != nil && x.now < c.Entry.Meta.FreshUntil+c.Entry.Meta.StaleIfErrorMs
}

func mayExtend(x *exchange) bool {
	extends := x.rule != nil && x.rule.Extend != nil
	for _, c := range x.choices {
		extends = extends || c.rule.Extend != nil
	}
	return extends
}

// recordAccess notes in which of the last three parts of an entry's lifetime a hit falls.
func recordAccess(h *handler, x *exchange, c *memory.Copy) {
	rule, meta := ruleOf(x, c.Entry), c.Entry.Meta
	if rule == nil || rule.Extend == nil {
		return
	}
	start := meta.FreshUntil
	for part := 2; part >= 0; part-- {
		start -= (meta.FreshUntil - meta.BornAt) * int64(rule.Extend[part]) / 100
		if x.now >= start {
			h.tier.CountAccess(c.Entry, part)
			return
		}
	}
}

// extend gives an entry another lifetime if its use was rising when it expired, and it is asked for
// again soon after. It returns the renewed copy, or nil.
func extend(h *handler, x *exchange, t *turn) *memory.Copy {
	old := t.stale.Entry
	rule, meta := ruleOf(x, old), *old.Meta
	lifetime := meta.FreshUntil - meta.BornAt
	if rule == nil || rule.Extend == nil || t.stale.FreshUntil == 0 || x.now < meta.FreshUntil ||
		x.now >= meta.FreshUntil+lifetime*int64(rule.Extend[3])/100 || !h.tier.CountAccess(old, -1) {
		return nil
	}
	meta.BornAt += lifetime
	meta.FreshUntil += lifetime
	meta.KeepUntil += lifetime
	renewed, stored := h.cache.Refresh(t.fence, "", old, &meta, old.Header(), rule.Memory)
	if !stored {
		return nil
	}
	return h.tier.Copy(renewed, x.encodings)
}
