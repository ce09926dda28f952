package rules

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestTTL(t *testing.T) {
	s := start(t, []harness.Config{
		under("fixed", harness.Config{"ttl": "2d"}),
		under("forever", harness.Config{"ttl": 0}),
		under("auto", harness.Config{"ttl": "auto"}),
	}, []string{"/forever", "/auto/silent"})
	s.Backend.Counter("/fixed", "Cache-Control: max-age=5")
	s.Backend.Counter("/fixed/litespeed", harness.NoCache)
	s.Backend.Counter("/auto", "Cache-Control: max-age=60, s-maxage=600")

	for _, path := range []string{"/fixed", "/forever", "/auto"} {
		s.Get(path).Miss()
	}
	s.Get("/auto/silent").Refused(reason.NoLifetime)
	s.Get("/fixed/litespeed").Refused(reason.LiteSpeedNoCache)

	s.Advance(5 * time.Minute)
	s.Get("/auto").Hit()
	s.Advance(30 * time.Hour)
	s.Get("/auto").Miss().Fetches(2)
	s.Get("/fixed").Hit()
	s.Advance(3650 * 24 * time.Hour)
	s.Get("/fixed").Miss().Fetches(2)
	s.Get("/forever").Hit().Fetches(1)
}

func TestExtendRenewsAnEntryInRisingDemand(t *testing.T) {
	// Hits in the stretches that start at 40, 60 and 80 minutes.
	demand := map[string][]int{"/rising": {1, 2, 3}, "/disk": {1, 2, 3}, "/late": {1, 2, 3}, "/level": {2, 2, 2}, "/falling": {3, 2, 1}}
	s := start(t, []harness.Config{
		under("disk", harness.Config{"ttl": "100m", "extend": "20,20,20,30", "memory": "off"}),
		{"ttl": "100m", "extend": "20,20,20,30"},
	}, nil)
	for path := range demand {
		s.Backend.Counter(path)
		s.Get(path).Miss()
	}
	s.Advance(30 * time.Minute)
	for stretch := range 3 {
		s.Advance(20 * time.Minute)
		for path, hits := range demand {
			for range hits[stretch] {
				s.Get(path).Hit()
			}
		}
	}

	s.Advance(20 * time.Minute)
	s.Get("/rising").Hit().Body("1")
	s.Get("/disk").Hit().Body("1")
	s.Get("/level").Miss().Body("2")
	s.Get("/falling").Miss().Body("2")
	s.Advance(30 * time.Minute)
	s.Get("/late").Miss().Body("2")

	// The agent has the new lifetime too.
	s.Traefik.Restart()
	s.Get("/rising").Hit().Fetches(1)
	s.Advance(100 * time.Minute)
	s.Get("/rising").Miss().Fetches(2)
}

func TestInactiveRemovesAFreshEntry(t *testing.T) {
	rules := []harness.Config{{"ttl": 0, "inactive": "10m"}}
	harness.EachTier(t, harness.Config{"rules": rules}, func(_ *testing.T, s *harness.Scenario) {
		for _, path := range []string{"/used", "/idle"} {
			s.Backend.Counter(path)
			s.Get(path).Miss()
		}
		for range 3 {
			s.Advance(6 * time.Minute)
			s.Get("/used").Hit().Fetches(1)
		}
		s.Get("/idle").Miss().Fetches(2)
	})
}

func TestWait(t *testing.T) {
	s := harness.Start(t, harness.Config{"lock": harness.Config{"timeout": 0}, "rules": []harness.Config{
		under("on", harness.Config{"ttl": "1h", "wait": "on"}),
		under("off", harness.Config{"ttl": "1h", "wait": "off"}),
		under("brief", harness.Config{"ttl": "1h", "wait": "50ms"}),
	}})
	gates := map[string]*harness.Gate{}
	first := map[string]*harness.Pending{}
	for _, path := range []string{"/on", "/off", "/brief"} {
		s.Backend.Counter(path)
		gates[path] = s.Backend.Hold(path)
		first[path] = s.Go(path)
		gates[path].Reached(1)
		s.Backend.Unhold(path)
	}

	waiter := s.Go("/on").Sent()
	s.Get("/off").Status(http.StatusOK).Fetches(2)
	s.Get("/brief").Refused(reason.LockTimeout).Fetches(2)
	for path, gate := range gates {
		gate.Open()
		first[path].Wait().Status(http.StatusOK)
	}
	waiter.Wait().Body("1").Fetches(1)
	s.Get("/off").Hit().Fetches(2)
}

func TestUseStale(t *testing.T) {
	paths := []string{"/on", "/off", "/bounded"}
	s := start(t, []harness.Config{
		under("on", harness.Config{"ttl": "1m", "useStale": "on"}),
		under("off", harness.Config{"ttl": "1m", "useStale": "off"}),
		under("bounded", harness.Config{"ttl": "1m", "use-stale": 600}),
	}, paths)
	for _, path := range paths {
		s.Get(path).Miss()
	}
	s.Advance(5 * time.Minute)

	gate := s.Backend.Hold("/on")
	refresh := s.Go("/on")
	gate.Reached(1)
	s.Get("/on").Hit().Detail("stale").Body("1")
	gate.Open()
	refresh.Wait().Body("2").Fetches(2)

	s.Backend.Stop()
	s.Get("/off").Status(http.StatusBadGateway)
	s.Get("/bounded").Status(http.StatusOK).Body("1")
	s.Advance(3 * time.Hour)
	s.Get("/bounded").Status(http.StatusBadGateway)
	s.Get("/on").Status(http.StatusOK).Body("2")
}
