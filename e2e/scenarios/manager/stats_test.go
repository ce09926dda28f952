package manager

import (
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func figures(t *testing.T, c *harness.Client) map[string]any {
	t.Helper()
	var facts map[string]any
	text := c.Get(api, "Accept: application/json").Status(http.StatusOK).Has("Content-Type: application/json").Text
	if err := json.Unmarshal([]byte(text), &facts); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return facts
}

func expectFigures(t *testing.T, c *harness.Client, want map[string]int) {
	t.Helper()
	facts := figures(t, c)
	text := c.Get(api).Has("Cache-Control: no-store").Text
	for name, value := range want {
		line := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(name) + `: +` + strconv.Itoa(value) + `$`)
		if facts[name] != float64(value) || !line.MatchString(text) {
			t.Errorf("%s is %v in JSON, want %d there and in the text", name, facts[name], value)
		}
	}
}

func visit(s *harness.Scenario) map[string]int {
	s.Backend.Page("/imgs/a", "12345")
	s.Backend.Page("/uncacheable", "no")
	s.Get("/imgs/a").Miss()
	s.Get("/imgs/a").Hit()
	s.Get("/imgs/a").Hit()
	s.Get("/uncacheable").TotalFetches(2)
	return map[string]int{
		"stats.cache.total": 4, "stats.cache.hit": 2, "stats.cache.fetch": 1, "stats.cache.bypass": 1, "stats.cache.abort": 0,
		"stats.cache.bytes": 10, "dict.cache.used": 1, "store.memory.cache.count": 1, "store.memory.cache.size": 64 << 20,
	}
}

func TestStatisticsEqualTheRequests(t *testing.T) {
	s := start(t, settings())
	want := visit(s)
	s.Post("/kv/a", "1")
	s.Do(http.MethodPut, "/kv/b", "2")
	s.Get("/kv/a")
	s.Do(http.MethodDelete, "/kv/a", "")
	maps.Copy(want, map[string]int{
		"stats.nosql.total": 4, "stats.nosql.post": 2, "stats.nosql.get": 1, "stats.nosql.delete": 1,
		"dict.nosql.used": 1, "store.disk.cache.count": 1,
	})
	// The counts reach the agent on another stream than the question does.
	harness.Eventually(t, "the agent has the counts", func() bool { return figures(t, s.Client)["stats.nosql.total"] == 4.0 })
	expectFigures(t, s.Client, want)
	s.Get(api).Contains("**NUSTER**", "manager.uri:                    /nuster\n", "store.disk.cache.loaded:        yes\n",
		"**PROXY cache cache@file**\ncache@file.rule.r1:             state=on  memory=on  disk=on    ttl=3600\n")
}

func TestStatisticsWithoutAnAgent(t *testing.T) {
	s := start(t, settings(), harness.MemoryOnly())
	expectFigures(t, s.Client, visit(s))
}
