package httpcache

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestXAccelExpiresComesBeforeCacheControl(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/page", inTurn(
		reply(200, "page", "X-Accel-Expires: 600", "Cache-Control: no-cache", `ETag: "1"`),
		reply(304, ""),
	))
	s.Get("/page").Miss()
	s.Get("/page").Hit().Has("Cache-Control: no-cache").Fetches(1)
	// The 304 does not repeat the field, so the stored one gives the new lifetime.
	s.Advance(expired)
	s.Get("/page").Body("page").Fetches(2)
	s.Get("/page").Hit().Fetches(2)

	s.Backend.Counter("/never", "X-Accel-Expires: 0", fresh)
	s.Get("/never").Refused("no-store")
	s.Get("/never").Body("2").Fetches(2)
}
