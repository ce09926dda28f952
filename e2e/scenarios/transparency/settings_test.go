package transparency

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func apiRule(more harness.Config) harness.Config {
	more["name"], more["if"], more["ttl"] = "api", "PathPrefix(`/api`)", "1h"
	return harness.Config{"rules": []harness.Config{more}}
}

func TestCorrectedRuleDropsWhatItStoredAndNoMore(t *testing.T) {
	harness.EachTier(t, apiRule(harness.Config{"force": true}), func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Handle("/api", echo(header("Authorization"), "Cache-Control: private"))
		s.Backend.Counter("/page", aMinute)
		for range 3 {
			s.Get("/api", ann)
			s.Get("/api").Hit().Fetches(1)
		}
		s.Get("/page").Miss()
		corrected := apiRule(harness.Config{})
		corrected["memory"] = s.Setting("memory")
		s.Reconfigure(corrected)
		s.Get("/api").Body("").Fetches(2)
		s.Get("/page").Hit().Fetches(1)
	})
}

func TestEntriesEndWithTheSettingsThatStoredThem(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	for i, changed := range []harness.Config{
		{"site": "other.test"}, {"dropQuery": "utm*"}, {"stripCookies": "user"}, {"sessionCookies": "user"}, {"storeWithoutCookies": true},
		{"noCache": "Cookie(`user`)"}, {"bypass": "Cookie(`user`)"}, {"maxAge": "1m"}, {"backendHeaders": "X-Mode: preview"}, {"esi": false},
	} {
		s.Reconfigure(changed)
		s.Get("/").Miss()
		s.Get("/").Hit()
		s.Reconfigure(nil)
		s.Get("/").Miss().Body(fmt.Sprint(2*i + 3))
		s.Get("/").Hit().Fetches(2*i + 3)
	}
}

func TestNewDropQueryReachesTheShortcut(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", aMinute)
	for range 4 {
		s.Get("/?utm_a=1").Body("1")
	}
	s.Reconfigure(harness.Config{"dropQuery": "utm*"})
	for range 4 {
		s.Get("/?utm_a=1").Body("2").Fetches(2)
	}
}

// The entry misses a purge while the middleware has another site, and Traefik forgets both changes.
func TestRollbackAcrossRestartsRevivesNothing(t *testing.T) {
	s := harness.Start(t, harness.Config{"site": "one.test"})
	s.Backend.Counter("*", harness.Public)
	s.Get("/").Miss()
	s.Traefik.Restart()
	s.Get("/").Hit()

	restartWith := func(site string) {
		recorded := s.Agent.RuleChanges()
		s.Reconfigure(harness.Config{"site": site})
		s.Traefik.Restart()
		s.Get("/" + site).Miss()
		harness.Eventually(t, "the agent knows the new settings", func() bool { return s.Agent.RuleChanges() != recorded })
	}
	harness.Eventually(t, "the agent knows the settings", func() bool { return s.Agent.RuleChanges() != "" })
	restartWith("two.test")
	restartWith("one.test")
	s.Get("/").Miss().Fetches(2)
}

func TestTraefiksWithOtherSettingsShareNoEntry(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public, "Set-Cookie: visit=1")
	lenient := s.Sibling(harness.Config{"storeWithoutCookies": true, "agent": s.Agent.Address}, harness.MemoryOnly())
	s.Get("/other")
	lenient.AwaitHit("/")
	s.Agent.AwaitEntries(1)
	before := s.Backend.Count("/")
	s.Get("/").Has("Set-Cookie: visit=1").Fetches(before + 1)
}
