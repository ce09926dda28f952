package cluster

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
)

func TestVisitorsCannotFillRedis(t *testing.T) {
	t.Parallel()
	redis := redistest.Start(t, "--maxmemory", "4mb")
	config := harness.Config{"rules": []harness.Config{{"name": "store", "if": "PathPrefix(`/kv/`)", "kv": true}}}
	a := startPair(t, config, joining(redis.URL()))
	b := addPair(t, a, config, joining(redis.URL()))
	a.Backend.Counter("/post", harness.Public, "X-LiteSpeed-Tag: post")
	a.Backend.Page("/edit", "saved", harness.NoCache, "X-LiteSpeed-Purge: tag=post")
	a.Backend.Page("/form", "thanks")
	b.Get("/post").Miss()

	// Values take what they may, and then each POST publishes a purge of its long URL.
	stored := 0
	for a.Post(fmt.Sprint("/kv/", stored), harness.Noise(1, 50_000)).Code == http.StatusOK {
		stored++
	}
	a.Post("/kv/more", harness.Noise(1, 400_000)).Status(http.StatusInsufficientStorage)
	for i := range 200 {
		a.Post(fmt.Sprint("/form?", i, strings.Repeat("x", 7900)), "").Status(http.StatusOK)
	}
	b.Get("/post").Hit().Fetches(1)
	b.Get("/kv/0").Body(harness.Noise(1, 50_000))
	a.Post("/edit", "")
	harness.Eventually(t, "the other pair fetches the page anew", func() bool { return b.Get("/post").Text == "2" })
	awaitState(t, a.Agent, "connected")
}
