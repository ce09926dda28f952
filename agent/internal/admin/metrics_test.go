package admin

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func scrapeOf(stats *pb.StatsResponse) string {
	handler, backend := newHandler("")
	backend.stats = stats
	return ask(handler, "/metrics", "").Body.String()
}

func everyMetric() string {
	return scrapeOf(&pb.StatsResponse{
		Watchers: 2, EntriesEvicted: 9, Cluster: "untrusted",
		Memory: []*pb.MemoryUse{{Middleware: "a", Bytes: 11, FetchesRunning: 6, FetchesQueued: 40, MaxFetches: 6}},
		Traffic: []*pb.Traffic{{
			Middleware: "a", Site: "a.test", Hits: 5, Stored: 3, StoredUs: 60_000, Uncached: 4, UncachedUs: 40_000_000, Writes: 4,
			Waits: []*pb.Bucket{{BoundUs: 25_000, Requests: 3}, {BoundUs: 10_000, Requests: 3}, {Requests: 1}},
		}},
		Counts: []*pb.Count{
			{Middleware: "a", Result: "hit", Tier: "memory", Requests: 5, Bytes: 50},
			{Middleware: "a", Result: "miss", Reason: "cold", Requests: 1},
			{Middleware: "a", Result: "miss", Reason: "stale", Requests: 2},
			{Middleware: "a", Result: "bypass", Reason: "method", Requests: 4, Example: "a.test/secret"},
			{Middleware: "a", Result: "wait", Requests: 7},
		},
	})
}

func TestMetrics(t *testing.T) {
	metrics := everyMetric()
	for _, want := range []string{
		`lscache_requests_total{middleware="a",result="hit",tier="memory"} 5`,
		`lscache_requests_total{middleware="a",result="miss",tier=""} 3`,
		`lscache_misses_total{middleware="a",reason="stale"} 2`,
		`lscache_refusals_total{middleware="a",reason="method"} 4`,
		`lscache_served_bytes_total{middleware="a",tier="memory"} 50`,
		`lscache_coalesced_waits_total{middleware="a"} 7`,
		`lscache_fills_total{middleware="a"} 0`,
		`lscache_memory_bytes{middleware="a"} 11`,
		`lscache_cluster_state{state="connected"} 0`,
		`lscache_cluster_state{state="untrusted"} 1`,
		`lscache_fetches_queued{middleware="a"} 40`,
		`lscache_site_requests_total{middleware="a",outcome="write",site="a.test"} 4`,
		`lscache_site_requests_total{middleware="a",outcome="uncached",site="a.test"} 0`,
		`lscache_backend_seconds_bucket{middleware="a",site="a.test",le="0.01"} 3`,
		`lscache_backend_seconds_bucket{middleware="a",site="a.test",le="30"} 6`,
		`lscache_backend_seconds_bucket{middleware="a",site="a.test",le="+Inf"} 7`,
		`lscache_backend_seconds_sum{middleware="a",site="a.test"} 40.06`,
		`lscache_attached_plugins 2`,
		`lscache_evictions_total 9`,
	} {
		if !strings.Contains(metrics, want+"\n") {
			t.Errorf("lacks %s", want)
		}
	}
	if strings.Contains(metrics, "secret") || strings.Contains(metrics, `result="wait"`) {
		t.Error("an example or a count of work became a request's label")
	}
	if problems, err := promlint.New(strings.NewReader(metrics)).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
}

func TestLabelsAreBoundedAndNoRequestIsLost(t *testing.T) {
	stats := &pb.StatsResponse{}
	for i := range maxMiddlewares + 50 {
		name := fmt.Sprint(i)
		stats.Counts = append(stats.Counts,
			&pb.Count{Middleware: name, Result: name, Tier: name, Requests: 1},
			&pb.Count{Middleware: name, Result: "refused", Reason: name, Requests: 2})
	}
	metrics := scrapeOf(stats)
	if got := strings.Count(metrics, "\nlscache_requests_total{"); got != 2*(maxMiddlewares+1) ||
		!strings.Contains(metrics, `lscache_requests_total{middleware="other",result="other",tier="other"} 50`) ||
		!strings.Contains(metrics, `lscache_refusals_total{middleware="other",reason="other"} 100`) {
		t.Errorf("%d series of requests, or the overflow is not summed", got)
	}
}

func TestGrafanaUsesTheRealNames(t *testing.T) {
	name := regexp.MustCompile(`lscache_[a-z_]+`)
	metrics := everyMetric()
	grafana, err := os.ReadFile("../../../deploy/grafana/lscache.json")
	if err != nil || !json.Valid(grafana) {
		t.Fatal("the Grafana dashboard is missing or not JSON:", err)
	}
	for _, used := range name.FindAllString(string(grafana), -1) {
		if !strings.Contains(metrics, "# TYPE "+strings.TrimSuffix(used, "_bucket")+" ") {
			t.Errorf("there is no metric %s", used)
		}
	}
}
