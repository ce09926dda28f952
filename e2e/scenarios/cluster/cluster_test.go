// Package cluster tests several Traefik and agent pairs on one Redis.
package cluster

import (
	"net/http"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
)

func TestMain(m *testing.M) { harness.Main(m, harness.LongTimeout()) }

// joining keeps a slow machine from hiding entries, unless the flags set another trust.
func joining(url string, flags ...string) harness.Option {
	return harness.AgentFlags(append([]string{"--cluster", url, "--cluster-trust", "1h"}, flags...)...)
}

func awaitState(t testing.TB, agent *harness.Agent, state string) {
	t.Helper()
	harness.Eventually(t, "the agent is "+state, func() bool { return agent.Stats().GetCluster() == state })
}

func startPair(t *testing.T, config harness.Config, option harness.Option) *harness.Scenario {
	t.Helper()
	s := harness.Start(t, config, option, harness.Serial())
	awaitState(t, s.Agent, "connected")
	return s
}

func addPair(t *testing.T, first *harness.Scenario, config harness.Config, option harness.Option) *harness.Scenario {
	t.Helper()
	s := first.Sibling(config, option)
	awaitState(t, s.Agent, "connected")
	return s
}

func TestPurgesRulesAndValuesReachTheOtherPair(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	config := harness.Config{
		"manager": harness.Config{"path": "/_cache"},
		"rules": []harness.Config{
			{"name": "store", "if": "PathPrefix(`/kv/`)", "kv": true, "ttl": "1h"},
			{"name": "images", "if": "PathPrefix(`/img/`)", "ttl": "1d"},
		},
	}
	a := startPair(t, config, joining(redis.URL()))
	b := addPair(t, a, config, joining(redis.URL()))

	a.Backend.Counter("/post", harness.Public, "X-LiteSpeed-Tag: post")
	a.Backend.Page("/edit", "saved", harness.NoCache, "X-LiteSpeed-Purge: tag=post")
	b.Get("/post").Miss().Body("1")
	b.Get("/post").Hit().Detail("memory")
	a.Post("/edit", "")
	harness.Eventually(t, "the other pair fetches the page anew", func() bool { return b.Get("/post").Text == "2" })
	b.Get("/post").Hit().Body("2").Fetches(2)

	a.Backend.Counter("/img/logo")
	b.Get("/img/logo").Miss()
	b.Get("/img/logo").Hit().Fetches(1)
	a.Post("/_cache", "", "name: images", "state: disable").Status(http.StatusOK)
	harness.Eventually(t, "the other pair stops using the rule", func() bool { return b.Get("/img/logo").Text == "2" })

	a.Post("/kv/cart", "three apples", "Content-Type: text/plain").Status(http.StatusOK)
	b.Get("/kv/cart").Status(http.StatusOK).Body("three apples").Has("Content-Type: text/plain")
	b.Do(http.MethodDelete, "/kv/cart", "").Status(http.StatusOK)
	a.Get("/kv/cart").Status(http.StatusNotFound)
	redis.Kill()
	a.Get("/kv/cart").Status(http.StatusServiceUnavailable).Fetches(0)
	b.Get("/post").Hit().Fetches(2)
}

func TestNewPairStartsWarm(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	option := joining(redis.URL(), "--cluster-shared-size", "16m")
	a := startPair(t, nil, option)
	a.Backend.Counter("/kept", harness.Public)
	a.Backend.Counter("/varied", harness.Public, "Vary: Accept-Language")
	a.Backend.Counter("/purged", harness.Public, "X-LiteSpeed-Tag: old")
	// The agent does not wait long for Redis, so on a busy machine one copy of a page can miss.
	copies := []string{"?a", "?b", "?c"}
	for _, query := range copies {
		for _, path := range []string{"/kept", "/varied", "/purged"} {
			a.Get(path+query, "Accept-Language: de").Miss()
		}
	}
	// Two fields for each page, and one for their size.
	harness.Eventually(t, "the pages are shared", func() bool { return redis.Do("hlen", "{lscache}:shared:entries") == int64(19) })
	a.Purge("tag=old")
	a.Agent.Stop()

	b := addPair(t, a, nil, option)
	for _, path := range []string{"/kept", "/varied"} {
		misses := 0
		for i, query := range copies {
			if reply := b.Get(path+query, "Accept-Language: de"); reply.Says("hit") {
				reply.Body(strconv.Itoa(i + 1))
			} else {
				misses++
			}
		}
		if misses == len(copies) {
			t.Errorf("no copy of %s came from the shared tier", path)
		}
		a.Backend.Fetches(path, len(copies)+misses)
	}
	b.Get("/varied?a", "Accept-Language: fr").Miss()
	b.Get("/purged?a").Miss().Body("4").Fetches(4)
}

func TestPurgeWithoutRedisOutlivesAKill(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t)
	network := redis.Proxy(t, 0)
	a := startPair(t, nil, joining(network.URL()))
	b := addPair(t, a, nil, joining(redis.URL()))
	a.Backend.Counter("/post", harness.Public, "X-LiteSpeed-Tag: post")
	a.Backend.Counter("/kept", harness.Public)
	a.Get("/post").Miss().Body("1")
	b.Get("/post").Miss().Body("2")
	b.Get("/kept").Miss()

	network.Partition()
	a.Purge("tag=post").Status(http.StatusOK)
	a.Get("/post").Miss().Body("3")
	a.Agent.Kill()
	a.Traefik.Restart()
	network.Heal()
	b.Get("/post").Hit().Body("2")
	a.Agent.Start()
	harness.Eventually(t, "the purge arrives", func() bool { return b.Get("/post").Text == "4" })
	b.Get("/kept").Hit().Fetches(1)
}
