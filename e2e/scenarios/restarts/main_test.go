// Package restarts stops and starts agents and Traefiks under their visitors.
package restarts

import (
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m, harness.LongTimeout()) }

const (
	tagged = "X-LiteSpeed-Tag: page"
	hour   = "X-LiteSpeed-Cache-Control: public,max-age=3600"
	lease  = 3 * time.Second
)

// storePage puts /page into the store as "old". /edit purges it.
func storePage(s *harness.Scenario) {
	s.Backend.Page("/page", "old", hour, tagged)
	s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: page")
	s.Get("/page").Miss()
	s.Agent.AwaitEntries(1)
}

// edit leaves a backend that lets nothing be stored, so "old" can only be a purged copy.
func edit(s *harness.Scenario, traefik *harness.Traefik) {
	s.Backend.Page("/page", "new", harness.NoCache)
	traefik.Post("/edit", "").Status(200)
}

func awaitLoss(t *testing.T, traefiks ...*harness.Traefik) {
	t.Helper()
	for _, traefik := range traefiks {
		harness.Eventually(t, "Traefik has lost the agent", func() bool { return strings.Contains(traefik.Log(), "no agent at") })
	}
}
