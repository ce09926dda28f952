package operating

import (
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// What Prometheus 3 sends.
const scraperAccepts = "Accept: application/openmetrics-text;version=1.0.0;q=0.5,text/plain;version=0.0.4;q=0.3,*/*;q=0.2"

func visitSomePages(s *harness.Scenario) {
	s.Backend.Page("/", "home", harness.Public)
	s.Backend.Page("/cart", "cart")
	s.Get("/").Miss()
	s.Get("/").Hit()
	s.Get("/").Hit().Fetches(1)
	s.Get("/cart").Refused("no-lifetime").Fetches(1)
}

func TestTheManagerServesMetricsWithoutAnAgent(t *testing.T) {
	s := harness.Start(t, harness.Config{"purgeAllowed": "127.0.0.1", "manager": "/_cache"}, harness.MemoryOnly())
	visitSomePages(s)
	for _, reply := range []*harness.Reply{s.Get("/_cache", scraperAccepts), s.Get("/_cache?format=prometheus")} {
		reply.Status(http.StatusOK).Has("Content-Type: text/plain; version=0.0.4; charset=utf-8").Contains(
			"# TYPE lscache_requests_total counter\n",
			`lscache_requests_total{middleware="cache@file",result="hit",tier="memory"} 2`+"\n",
			`lscache_refusals_total{middleware="cache@file",reason="no-lifetime"} 1`+"\n",
			`lscache_site_requests_total{middleware="cache@file",outcome="hit",site="site.test"} 2`+"\n",
			`lscache_backend_seconds_count{middleware="cache@file",site="site.test"} 2`+"\n",
			`lscache_memory_entries{middleware="cache@file"} 1`+"\n")
	}
	s.From("127.0.0.2").Get("/_cache", scraperAccepts).Status(http.StatusForbidden).Omits("lscache_")
}

func TestTheManagerWritesEachMetricAsTheAgentDoes(t *testing.T) {
	s, address := startWithAdmin(t, harness.Config{"purgeAllowed": "127.0.0.1", "manager": "/_cache"})
	visitSomePages(s)
	admin := harness.NewClient(t, address).With("Host: " + address)
	var ofAgent string
	harness.Eventually(t, "the agent has counted the visits", func() bool {
		ofAgent = admin.Get("/metrics").Text
		return sum(ofAgent, "requests_total") == 4 && sum(ofAgent, "site_requests_total") == 4 && sum(ofAgent, "fills_total") == 1
	})
	ofManager := s.Get("/_cache", scraperAccepts).Contains(`lscache_backend_seconds_bucket{middleware="cache@file",site="site.test",le="+Inf"} 2`).Text
	for line := range strings.Lines(ofManager) {
		// The scrape counts itself, and the agent writes large numbers of bytes with an exponent.
		if !strings.Contains(ofAgent, line) && !strings.Contains(line, `result="manager"`) && !strings.Contains(line, "_bytes{") {
			t.Errorf("the agent's metrics lack %q", line)
		}
	}
}

func TestThePluginLogsThroughTraefiksLogger(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil, harness.OwnProcess(), harness.DebugLog())
	s.Traefik.AwaitLog("attached to the agent")
	for line := range strings.Lines(s.Traefik.Log()) {
		if strings.HasPrefix(line, "lscache:") {
			t.Errorf("a line has neither Traefik's level nor its format: %s", line)
		}
	}
}
