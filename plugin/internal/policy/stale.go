package policy

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// MustRevalidate reports whether a stored response forbids serving it stale to a client that
// would accept that (RFC 9111, 4.2.4).
func MustRevalidate(stored http.Header) bool {
	c := standardControl(stored)
	return c.forbidsStale() || c.sharedMaxAge != unset
}

func inheritsStale(x *Exchange) bool {
	return x.Rule == nil || x.Rule.UseStale == config.Inherit
}

// allowStale sets the three windows: the settings, then the backend's directives
// (RFC 5861), then the rule's useStale. The settings only prolong a response that had a lifetime.
func allowStale(x *Exchange, v *Verdict, c *control, hadLifetime bool) {
	if !c.forbidsStale() {
		if hadLifetime && x.Status < 500 {
			// In LiteSpeed's header, s-maxage is only another name for max-age.
			staleBySettings(x.Settings, v, c.sharedMaxAge != unset && len(x.Header[LiteSpeedControl]) == 0)
		}
		if c.staleWhileRevalidate != unset {
			v.StaleWhileRevalidateMs = c.staleWhileRevalidate
		}
		if c.staleIfError != unset {
			v.StaleIfErrorMs = c.staleIfError
		}
	}
	if !inheritsStale(x) {
		ruleStale(x, v, c)
	}
}

// staleBySettings applies the three settings. s-maxage forbids serving stale unless the cache is configured to
// (RFC 9111, 4.2.4 and 5.2.2.10), so it turns off only the one window that is open by default.
func staleBySettings(s *config.Settings, v *Verdict, hasSharedMaxAge bool) {
	v.StaleWhileRevalidateMs = s.StaleWhileRevalidate.Milliseconds()
	v.StaleWhileUpdatingMs = s.StaleWhileUpdating.Milliseconds()
	if s.StaleIfErrorGiven || !hasSharedMaxAge {
		v.StaleIfErrorMs = s.StaleIfError.Milliseconds()
	}
}

func ruleStale(x *Exchange, v *Verdict, c *control) {
	if c.forbidsStale() && !hasFixedTTL(x.Rule) && !x.Rule.Force {
		return
	}
	window := x.Rule.UseStale.Milliseconds()
	if x.Rule.UseStale == config.On {
		window = larger(x.Settings.KeepStale.Milliseconds(), x.Settings.StaleIfError.Milliseconds())
	}
	v.StaleIfErrorMs = window
	v.StaleWhileUpdatingMs = window
	if window == 0 {
		v.StaleWhileRevalidateMs = 0
	}
}

// revalidatable reports whether a 304 could renew the entry. Only a success can be met with one.
func revalidatable(x *Exchange, v *Verdict) bool {
	return !v.LiteSpeed && x.Status < 300 && (len(x.Header["Etag"]) > 0 || len(x.Header["Last-Modified"]) > 0)
}

// usefulStale reports whether a response that arrives stale is still worth keeping.
func usefulStale(x *Exchange, v *Verdict, c *control) bool {
	if !c.forbidsStale() && v.FreshUntil+larger(c.staleWhileRevalidate, c.staleIfError) > x.RespondedAt {
		return v.FreshUntil+retention(x, v) > x.RespondedAt
	}
	v.ByDateAlone = len(x.Header["Etag"]) == 0
	return revalidatable(x, v) && v.FreshUntil+x.Settings.KeepStale.Milliseconds() > x.RespondedAt
}

// retention returns how long an entry is of use after it expires.
func retention(x *Exchange, v *Verdict) int64 {
	longest := larger(v.StaleWhileRevalidateMs, larger(v.StaleIfErrorMs, v.StaleWhileUpdatingMs))
	if revalidatable(x, v) {
		longest = larger(longest, x.Settings.KeepStale.Milliseconds())
	}
	if x.Rule != nil && len(x.Rule.Extend) == 4 {
		longest = larger(longest, (v.FreshUntil-v.BornAt)*int64(x.Rule.Extend[3])/100)
	}
	return longest
}
