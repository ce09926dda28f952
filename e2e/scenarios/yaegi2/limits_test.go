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

func TestStoredMissesLeaveNothingBehind(t *testing.T) {
	const misses, allowedEach = 400, 4 << 10
	s := start(t, harness.Config{"memory": 0})
	s.Backend.Page("*", "page", harness.Public)
	miss := func(from, to int) {
		for i := from; i < to; i++ {
			s.Get(fmt.Sprint("/", i)).Miss().Fetches(1)
		}
	}
	miss(0, 50)
	before := s.Traefik.Usage().HeapBytes
	miss(50, 50+misses)
	// The interpreter lets go of a function only some collections after its last use.
	var each int64
	defer func() { t.Logf("the heap has grown by %d bytes for each miss", each) }()
	harness.Eventually(t, "the heap is as it was", func() bool {
		each = (s.Traefik.Usage().HeapBytes - before) / misses
		return each < allowedEach
	})
}

func TestMemoryTiersShareWhatTheInterpreterAllows(t *testing.T) {
	manager := harness.Config{"path": "/_cache"}
	s := start(t, harness.Config{"memory": "3g", "manager": manager}, harness.MemoryOnly(), harness.Chain("cache"),
		harness.Cache("other", harness.Config{"memory": "1g", "manager": manager}), harness.Route("Host(`other.test`) && PathPrefix(`/`)", "other"))
	s.Traefik.AwaitLog("Yaegi v2")
	for host, want := range map[string]int64{harness.Site: 384 << 20, "other.test": 128 << 20} {
		s.Get("/_cache", "Host: "+host).Contains(fmt.Sprint(want))
	}
}
