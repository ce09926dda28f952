package transparency

import (
	"fmt"
	"strings"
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
			s.Get("/api", bob).Hit().Fetches(1)
		}
		s.Get("/page").Miss()
		corrected := apiRule(harness.Config{})
		corrected["memory"] = s.Setting("memory")
		s.Reconfigure(corrected)
		s.Get("/api", bob).Body(strings.TrimPrefix(bob, "Authorization: ")).Fetches(2)
		s.Get("/page").Hit().Fetches(1)
	})
}

// Each entry is one that the second settings would key otherwise, or would not have stored. It must not return with the first.
func TestEntriesEndWithTheSettingsThatStoredThem(t *testing.T) {
	s := harness.Start(t, nil)
	const user = "Cookie: user=ann"
	for i, c := range []struct {
		first, second harness.Config
		query         string
		response      []string
	}{
		{nil, harness.Config{"site": "other.test"}, "", nil},
		{nil, harness.Config{"dropQuery": "utm*"}, "?utm_a=1", nil},
		{harness.Config{"stripCookies": "user"}, nil, "", []string{"Vary: Cookie"}},
		{harness.Config{"storeWithoutCookies": true}, harness.Config{"storeWithoutCookies": true, "sessionCookies": "sid"}, "", []string{"Set-Cookie: sid=1"}},
		{harness.Config{"storeWithoutCookies": true}, nil, "", []string{"Set-Cookie: visit=1"}},
		{nil, harness.Config{"noCache": "Cookie(`user`)"}, "", nil},
		{nil, harness.Config{"bypass": "Cookie(`user`)"}, "", nil},
		{nil, harness.Config{"minAge": "5m"}, "", nil},
		{nil, harness.Config{"backendHeaders": "X-Mode: preview"}, "", nil},
		{nil, harness.Config{"esi": false}, "", nil},
	} {
		path := fmt.Sprint("/", i)
		s.Backend.Counter(path, append(c.response, aMinute)...)
		s.Reconfigure(c.first)
		s.Get(path+c.query, user).Miss()
		s.Get(path + c.query).Hit()
		s.Reconfigure(c.second)
		s.Get(path + c.query).Body("2")
		s.Reconfigure(c.first)
		if s.Get(path+c.query).Text == "1" {
			t.Errorf("the entry has returned after %v", c.second)
		}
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
