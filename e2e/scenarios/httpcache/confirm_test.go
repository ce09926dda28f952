package httpcache

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestClientThatAsksGetsAGuessedLifetimeConfirmed(t *testing.T) {
	config := harness.Config{"defaultTtl": "10m", "staleWhileRevalidate": "1h"}
	harness.EachTier(t, config, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.File("/index", "old", `ETag: "1"`)
		s.Backend.Counter("/named", fresh)
		s.Get("/named").Miss()
		s.Get("/index").Miss()
		for i, demand := range []string{"Cache-Control: max-age=0", "Cache-Control: no-cache", "Pragma: no-cache"} {
			s.Get("/index").Hit()
			s.Get("/index").Hit()
			s.Get("/index", demand).Body("old").CacheStatus("fwd-status=304").Fetches(2 + i)
			// The backend has named this lifetime, so no client can shorten it.
			s.Get("/named", demand).Hit().Fetches(1)
		}
		s.Get("/index", "Cache-Control: max-age=3600").Hit()

		s.Backend.File("/index", "new", `ETag: "2"`)
		s.Get("/index", "Cache-Control: max-age=0").Body("new")
		s.Get("/index").Hit().Body("new").Fetches(5)
	})
}
