package policy

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// The statuses that may be stored without a word from the backend (RFC 9110, 15.1).
var heuristicStatus = map[int]bool{
	200: true, 203: true, 204: true, 300: true, 301: true, 308: true,
	404: true, 405: true, 410: true, 414: true, 501: true,
}

// Guesses reports whether the settings give a lifetime to responses that name none.
func Guesses(s *config.Settings) bool {
	return s.DefaultTTL > 0 || s.HeuristicFreshness
}

// guessLifetime is for a response that names no lifetime and has no rule. It returns unset if nothing may be guessed.
func guessLifetime(x *Exchange, v *Verdict, c *control) int64 {
	if x.Settings.HeuristicFreshness && mayGuess(x, c) {
		// The heuristic is a tenth of the time since the last change (RFC 9111, 4.2.2).
		if modified, dated := httpx.Date(httpx.First(x.Header["Last-Modified"])); dated {
			v.Guessed = true
			return larger(dateOf(x)-modified, 0) / 10
		}
	}
	return defaultLifetime(x, v, c)
}

// defaultLifetime returns defaultTtl, or unset if there is none or it does not apply. A refusal or a failure
// may end at any moment, so it is not kept as long as a page.
func defaultLifetime(x *Exchange, v *Verdict, c *control) int64 {
	if x.Settings.DefaultTTL <= 0 || !heuristicStatus[x.Status] || x.Status >= 500 || !mayGuess(x, c) {
		return unset
	}
	v.Guessed = true
	return x.Settings.DefaultTTL.Milliseconds()
}

// mayGuess is false for a POST, which usually changes something, and for HTTP/1.0's way to say no-cache.
// The answer to a request with credentials needs the backend's word that it is public.
func mayGuess(x *Exchange, c *control) bool {
	return x.Request.Method != http.MethodPost && !controlOf(x.Header["Pragma"]).noCache && (c.public || !authorized(x))
}

// IsGuess reports a lifetime that neither the backend nor a rule for this kind of URL has named. The backend has then
// not said that the page is the same for a visitor who is logged in.
func IsGuess(x *Exchange, v *Verdict) bool {
	if v.Guessed {
		return (x.Settings.Sharing.GuestsOnly || x.Settings.DefaultTTL > 0) && (x.Rule == nil || !x.Rule.Private) && !SaysPublic(x.Header)
	}
	return x.Settings.Sharing.GuestsOnly && x.Rule != nil && x.Rule.When == nil && x.Rule.TTL >= 0 && !x.Rule.Private &&
		!v.LiteSpeed && x.Header["Cache-Control"] == nil
}
