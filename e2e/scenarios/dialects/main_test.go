// Package dialects replays what applications send to Varnish, nginx and Souin, and tests keepWarm.
package dialects

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const fresh = "Cache-Control: public, s-maxage=600"

func everyForm() harness.Config {
	return harness.Config{"purgeMethods": "ban, PURGEKEYS, PURGETAGS", "purgePath": "/purge/"}
}

// store caches a page whose body counts its fetches.
func store(s *harness.Scenario, path string, headers ...string) {
	s.Backend.Counter(path, append(headers, fresh)...)
	s.Get(path).Miss().Body("1")
	s.Get(path).Hit().Body("1").Fetches(1)
}

func gone(s *harness.Scenario, path string) { s.Get(path).Miss().Body("2").Fetches(2) }

func kept(s *harness.Scenario, path string) { s.Get(path).Hit().Body("1").Fetches(1) }
