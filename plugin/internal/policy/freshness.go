package policy

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// forever is 68 years, in milliseconds.
const forever = httpx.MaxSeconds * 1000

// bornAt uses the corrected age value of RFC 9111, 4.2.3, which counts the time spent upstream.
// It leaves out the optional apparent age, so that a backend with a slow clock is still cached.
func bornAt(x *Exchange) int64 {
	sent := x.RequestedAt
	if sent <= 0 || sent > x.RespondedAt {
		sent = x.RespondedAt
	}
	age, _, _ := strings.Cut(httpx.First(x.Header["Age"]), ",")
	return sent - larger(httpx.Millis(httpx.Trim(age)), 0)
}

func dateOf(x *Exchange) int64 {
	if date, ok := httpx.Date(httpx.First(x.Header["Date"])); ok {
		return date
	}
	return x.RespondedAt
}

// explicitLifetime follows RFC 9111, 4.2.1. An Expires that is malformed or repeated lies in the past.
func explicitLifetime(x *Exchange, c *control) int64 {
	if c.expiresAt != unset {
		return larger(c.expiresAt-dateOf(x), 0)
	}
	lifetime := c.lifetime()
	lines := x.Header["Expires"]
	if lifetime != unset || len(lines) == 0 || c.targeted {
		return lifetime
	}
	expires, ok := httpx.Date(lines[0])
	if !ok || len(lines) > 1 {
		return 0
	}
	return larger(expires-dateOf(x), 0)
}

func standardLifetime(x *Exchange, v *Verdict, c *control) int64 {
	lifetime := explicitLifetime(x, c)
	if lifetime == unset && !c.public && !heuristicStatus[x.Status] {
		return unset
	}
	if c.noCache && (lifetime == unset || !forced(x)) {
		return 0
	}
	if lifetime == unset {
		return guessLifetime(x, v, c)
	}
	return lifetime
}

func hasFixedTTL(rule *config.Rule) bool {
	return rule != nil && rule.TTL >= 0
}

func fixedTTL(rule *config.Rule) int64 {
	if rule.TTL == config.TTLForever {
		return forever
	}
	return rule.TTL.Milliseconds()
}

// ruleLifetime takes the backend's lifetime, or else defaultTtl. Where there is neither, a rule that only
// lists codes still stores, for as long as maxAge allows.
func ruleLifetime(x *Exchange, v *Verdict, c *control) int64 {
	if c.noCache && !forced(x) {
		return 0
	}
	lifetime := explicitLifetime(x, c)
	if lifetime == unset && !c.noCache {
		lifetime = defaultLifetime(x, v, c)
	}
	if lifetime == unset && x.Rule.TTL == config.TTLUnset {
		return forever
	}
	return lifetime
}

func liteSpeedFreshness(x *Exchange, v *Verdict, c *control) string {
	lifetime := c.lifetime()
	if lifetime == 0 {
		return reason.Expired
	}
	if lifetime != unset {
		return setFreshness(x, v, lifetime)
	}
	if !c.public && !c.private {
		return reason.NoLifetime
	}
	if hasFixedTTL(x.Rule) && ruleTakesStatus(x.Rule, x.Status) {
		v.FreshUntil = x.RespondedAt + fixedTTL(x.Rule)
		return ""
	}
	if lifetime = defaultLifetime(x, v, c); lifetime != unset {
		return setFreshness(x, v, lifetime)
	}
	return reason.NoLifetime
}

// setFreshness applies minAge and maxAge. A lifetime of zero asks for revalidation, and passes
// the default minAge of one second.
func setFreshness(x *Exchange, v *Verdict, lifetime int64) string {
	if larger(lifetime, 1000) < x.Settings.MinAge.Milliseconds() {
		return reason.MinAge
	}
	v.FreshUntil = v.BornAt + lifetime
	limit := x.Settings.MaxAge.Milliseconds()
	if limit > 0 && v.FreshUntil > x.RespondedAt+limit {
		v.FreshUntil = x.RespondedAt + limit
	}
	return ""
}

// confirmSooner shortens the life of a static file. A LiteSpeed server caches none, so the plugins of a
// CMS purge none, and a file that has been deleted would stay online.
func confirmSooner(x *Exchange, v *Verdict) {
	limit := x.RespondedAt + x.Settings.ConfirmAfter.Milliseconds()
	isFile := !v.LiteSpeed && len(v.Tags) == 0 && (x.Header["Etag"] != nil || x.Header["Last-Modified"] != nil)
	if isFile && !hasFixedTTL(x.Rule) && v.FreshUntil > limit {
		v.FreshUntil = limit
	}
}
