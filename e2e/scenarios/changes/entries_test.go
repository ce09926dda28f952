package changes

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestLifetimesAndWindowsApplyToStoredEntries(t *testing.T) {
	harness.EachTier(t, harness.Config{"maxAge": "1m"}, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/standard", anHour)
		s.Backend.Counter("/litespeed", harness.Public)
		s.Get("/standard").Miss()
		s.Get("/litespeed").Miss()
		s.Advance(5 * time.Minute)
		change(s, harness.Config{"maxAge": "20m"})
		for range 3 {
			s.Get("/standard").Hit().Fetches(1)
			s.Get("/litespeed").Hit().Fetches(1)
		}
		change(s, harness.Config{"maxAge": "2m"})
		s.Get("/standard").Body("2")

		s.Backend.Respond("/standard", http.StatusServiceUnavailable, "down")
		s.Advance(30 * time.Minute)
		s.Get("/standard").Body("2").Fetches(3)
		change(s, harness.Config{"maxAge": "2m", "staleIfError": "24h"})
		s.Get("/standard").Body("2")
		s.Advance(3 * time.Hour)
		s.Get("/standard").Body("2")
		change(s, harness.Config{"maxAge": "2m", "staleIfError": "1h"})
		s.Get("/standard").Status(http.StatusServiceUnavailable)
	})
}

func TestJudgingAgainDoesNotUndoAStalePurge(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: home")
		s.Get("/").Miss()
		s.Purge("stale, tag=home").Status(http.StatusOK)
		change(s, harness.Config{"maxAge": "7d"})
		s.Get("/").Body("2")
		s.Get("/").Hit().Body("2")
	})
}

func TestANewConditionDropsWhatItMayHaveKeptOut(t *testing.T) {
	s := harness.Start(t, harness.Config{"noCache": "Header(`X-Preview`)"}, harness.OwnProcess())
	s.Backend.Counter("*", anHour)
	s.Get("/guest", "Cookie: _ga=1").Miss()
	s.Get("/member", "Cookie: _ga=1; user=ann").Miss()
	s.Get("/admin/").Miss()

	change(s, harness.Config{"noCache": "PathPrefix(`/admin`) || Header(`X-Preview`) || Cookie(`user`)"})
	s.Get("/guest").Hit().Fetches(1)
	s.Get("/member").Miss().Fetches(2)
	s.Get("/admin/").Refused("no-cache-setting").Fetches(2)
	s.Traefik.AwaitLog("middleware cache@file: noCache has changed")
	awaitNotice(t, s, "noCache")

	// No entry knows which other headers its request had.
	change(s, harness.Config{"noCache": "Header(`X-Other`)"})
	s.Get("/guest").Miss().Fetches(2)
	s.Get("/admin/").Miss().Fetches(3)
}

func TestPagesThatAnyoneMayHaveMadeEndWithShareFromGuests(t *testing.T) {
	guests := harness.Config{"shareFrom": "guests"}
	s := harness.Start(t, guests)
	s.Backend.Counter("*", harness.Public)
	s.Get("/guest").Miss()
	// This Traefik goes on storing after the other has compared its settings, so no purge helps.
	anyone := s.Sibling(harness.Config{"agent": s.Agent.Address}, harness.MemoryOnly())
	anyone.Get("/guest").Hit().Fetches(1)
	anyone.Get("/member", "Cookie: user=ann").Miss()
	s.Agent.AwaitEntries(2)
	s.Get("/member").Miss().Fetches(2)
}

func TestTraefiksThatDisagreeShareWhatBothWouldStore(t *testing.T) {
	s := harness.Start(t, harness.Config{"memory": 0})
	s.Backend.Counter("*", anHour)
	s.Get("/page").Miss()
	s.Get("/admin").Miss()
	next := s.Sibling(harness.Config{"agent": s.Agent.Address, "memory": 0, "noCache": "Path(`/admin`)", "maxAge": "10m"}, harness.MemoryOnly())
	for range 3 {
		next.Get("/page").Hit().Fetches(1)
		s.Get("/page").Hit().Fetches(1)
	}
	next.Get("/admin").Refused("no-cache-setting").Fetches(2)

	// Each goes by its own lifetime.
	next.Get("/page").Hit()
	s.Advance(20 * time.Minute)
	s.Get("/page").Hit().Fetches(1)
	next.Get("/page").Fetches(2)
}

func TestARuleInFrontKeepsTheEntriesOfTheOthers(t *testing.T) {
	rule := func(path string) harness.Config {
		return harness.Config{"if": "PathPrefix(`" + path + "`)", "ttl": "1h"}
	}
	with := func(rules ...harness.Config) harness.Config {
		return harness.Config{"manager": "/_cache", "rules": rules}
	}
	s := harness.Start(t, with(rule("/img")))
	s.Backend.Counter("*")
	s.Backend.Counter("/page", anHour)
	s.Get("/img").Miss()
	s.Get("/page").Miss()

	recorded := s.Agent.RuleChanges()
	s.Reconfigure(with(rule("/api"), rule("/img")))
	s.Get("/img").Hit().Fetches(1)
	s.Get("/api").Miss()
	harness.Eventually(t, "the agent knows the new rules", func() bool { return s.Agent.RuleChanges() != recorded })
	restartWith(t, s, with(rule("/css"), rule("/api"), rule("/img")))
	for _, path := range []string{"/img", "/api", "/page"} {
		s.Get(path).Hit().Fetches(1)
	}

	// The rules are now called by their new places.
	s.Do(http.MethodDelete, "/_cache", "", "Name: rule-2").Status(http.StatusOK)
	s.Get("/img").Miss().Fetches(2)
	s.Get("/api").Hit().Fetches(1)
	harness.Eventually(t, "a purge by the rule's name reaches its entries", func() bool {
		s.Agent.CLI("purge", "--all", "--rule", "rule-1")
		return !s.Get("/api").Says("hit")
	})
}

func TestARestartPurgesAndNamesWhatItLeavesOutOfReach(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	s.Backend.Counter("/", anHour)
	s.Get("/?page=2").Body("1")
	s.Get("/?utm_a=1").Body("2")
	restartWith(t, s, harness.Config{"dropQuery": "utm*", "trustedProxies": "10.0.0.0/8"})
	s.Get("/?page=2").Hit().Fetches(2)
	s.Agent.AwaitEntries(1)
	s.Traefik.AwaitLog("middleware cache@file: dropQuery has changed")
	awaitNotice(t, s, "dropQuery")
}

func TestPurgesWithoutTheAgentHoldWhenItReturns(t *testing.T) {
	queue := harness.TempDir(t)
	with, without := harness.Config{"queueDir": queue}, harness.Config{"queueDir": queue, "agent": nil}
	s := harness.Start(t, with)
	s.Backend.Counter("*", anHour)
	for _, path := range []string{"/reload", "/restart", "/kept"} {
		s.Get(path).Miss()
	}

	s.Reconfigure(without)
	s.Do("PURGE", "/reload", "").Status(http.StatusOK)
	s.Get("/other").Miss()
	s.Reconfigure(with)
	s.Get("/reload").Miss().Fetches(2)
	s.Do("PURGE", "/other", "").Status(http.StatusOK)

	s.Reconfigure(without)
	s.Get("/other").Miss().Fetches(2)
	s.Do("PURGE", "/restart", "").Status(http.StatusOK)
	restartWith(t, s, with)
	s.Get("/restart").Miss().Fetches(2)
	s.Get("/kept").Hit().Fetches(1)
}
