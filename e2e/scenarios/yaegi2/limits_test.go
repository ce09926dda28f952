// Package yaegi2 holds the scenarios for the limits that Yaegi v2 puts on a plugin. They run under `make yaegi2` alone.
package yaegi2

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

func start(t *testing.T, config harness.Config, options ...harness.Option) *harness.Scenario {
	t.Helper()
	if !harness.Yaegi2() {
		t.Skip("runs only under `make yaegi2`")
	}
	return harness.Start(t, config, append(options, harness.OwnProcess(), harness.LongLease())...)
}

func TestCrowdThatNeedsMoreGoroutinesThanAllowedIsServed(t *testing.T) {
	for name, c := range map[string]struct{ visitors, fragments, atOnce int }{
		"many fragments": {250, 6, 250},
		"many visitors":  {1000, 1, 400},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, harness.Config{"esi": harness.Config{"timeout": "10m"}})
			template := ""
			for i := range c.fragments {
				template += fmt.Sprintf(`<esi:include src="/slow?%d" cache-control="no-cache"/>`, i)
			}
			s.Backend.Page("/page", template, harness.NoCache+",esi=on")
			s.Backend.Page("/slow", "x", harness.NoCache)
			s.Get("/page").Status(http.StatusOK)

			gate := s.Backend.Hold("/slow")
			crowd := s.Crowd(c.visitors, "/page")
			s.Backend.AwaitFetches("/page", 1+c.visitors)
			gate.Reached(c.atOnce)
			gate.Open()
			for _, visitor := range crowd {
				visitor.Wait().Body(strings.Repeat("x", c.fragments))
			}
			s.Backend.Fetches("/slow", (1+c.visitors)*c.fragments)
		})
	}
}

func TestPluginSaysThatItIsInterpreted(t *testing.T) {
	s := start(t, nil)
	if stats := s.Agent.CLI("stats"); !strings.Contains(stats, "interpreted build") {
		t.Errorf("want an interpreted build in:\n%s", stats)
	}
}
