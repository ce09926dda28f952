package request

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// An encrypted value is longer than this. A word such as "guest", which many visitors may be given, is not.
const minRenewedBytes = 32

// Renews reports whether a response has only given long new values to cookies that its visitor had, as a
// framework does that encrypts them anew each time. It is false if a vary cookie is among them.
func Renews(before, after *Visitor) bool {
	if before.Cookies == "" || after.Cookies == before.Cookies || after.Variant != before.Variant {
		return false
	}
	old, renewed := hashesOf(before.builder, before.Cookies).pairs, hashesOf(after.builder, after.Cookies).pairs
	had := map[string]string{}
	for _, pair := range old {
		had[httpx.CookieName(pair)] = pair
	}
	for _, pair := range renewed {
		_, value, _ := strings.Cut(pair, "=")
		if earlier := had[httpx.CookieName(pair)]; earlier != pair && (earlier == "" || len(value) < minRenewedBytes) {
			return false
		}
	}
	return len(old) > 0 && len(renewed) == len(old)
}
