package operating

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// sum adds up the series that match an expression.
func sum(metrics, series string) int {
	total := 0.0
	for _, match := range regexp.MustCompile(`(?m)^lscache_`+series+`\S* (\S+)$`).FindAllStringSubmatch(metrics, -1) {
		value, _ := strconv.ParseFloat(match[1], 64)
		total += value
	}
	return int(total)
}

func TestCountersEqualTheRequestsSent(t *testing.T) {
	s, address := startWithAdmin(t, harness.Config{"memoryObjectSize": "16k", "purgeAllowed": "127.0.0.1", "bypass": "Query(`preview`)"})
	const small, large, crowd = 100, 100_000, 6
	s.Backend.Page("/small", strings.Repeat("s", small), harness.Public)
	s.Backend.Page("/large", harness.Noise(1, large), harness.Public)
	s.Backend.Page("/private", "mine", "Cache-Control: private")
	s.Backend.Page("/slow", "", harness.Public)
	s.Backend.Page("/draft", "", "Cache-Control: max-age=10")
	s.Backend.File("/file", "", "Cache-Control: max-age=10", `ETag: "1"`)

	s.Get("/small").Miss()
	s.Get("/large").Miss()
	s.Get("/file").Miss()
	s.Agent.AwaitEntries(3)
	for range 20 {
		s.Get("/small").Hit().Detail("memory").Fetches(1)
	}
	for range 4 {
		s.Get("/large").Hit().Detail("disk").Fetches(1)
		s.Get("/private").Refused("private")
	}
	s.Get("/draft?preview=1").Refused("bypass")
	s.Post("/private", "x").Refused("method")
	s.Advance(time.Minute)
	s.Get("/file").CacheStatus("fwd-status=304").Fetches(2)

	// Whether a follower waits or comes in time for a hit, it is one request and no fetch.
	gate := s.Backend.Hold("/slow")
	pending := s.Crowd(crowd, "/slow")
	gate.Reached(1)
	gate.Open()
	for _, request := range pending {
		request.Wait().Status(http.StatusOK).Fetches(1)
	}
	s.Agent.AwaitEntries(4)
	s.Do("PURGE", "/small", "").Has("X-LiteSpeed-Purge-OK: 1")

	const visits = 3 + 20 + 8 + 3 + crowd
	want := map[string]int{
		`requests_total`:                          visits + 1,
		`requests_total.*result="hit"`:            20 + 4 + crowd - 1,
		`requests_total.*result="miss"`:           4,
		`requests_total.*result="revalidated"`:    1,
		`requests_total.*result="purge"`:          1,
		`misses_total.*reason="cold"`:             4,
		`refusals_total`:                          6,
		`refusals_total.*reason="private"`:        4,
		`refusals_total.*reason="bypass"`:         1,
		`refusals_total.*reason="method"`:         1,
		`served_bytes_total.*tier="memory"`:       20 * small,
		`served_bytes_total.*tier="disk"`:         4 * large,
		`fills_total`:                             4,
		`aborted_fills_total`:                     0,
		`purged_entries_total`:                    1,
		`store_entries`:                           3,
		`site_requests_total.*site="site.test"`:   visits,
		`site_requests_total.*outcome="write"`:    1,
		`backend_seconds_count.*site="site.test"`: 4 + 1 + 6,
		`attached_plugins`:                        1,
		`requests_total.*middleware="cache@file"`: visits + 1,
	}
	admin := harness.NewClient(t, address).With("Host: " + address)
	var wrong []string
	if !stack.Poll(func() bool {
		metrics := admin.Get("/metrics").Status(http.StatusOK).Text
		wrong = nil
		for series, count := range want {
			if got := sum(metrics, series); got != count {
				wrong = append(wrong, fmt.Sprintf("%s is %d, want %d", series, got, count))
			}
		}
		return wrong == nil
	}) {
		t.Error(strings.Join(wrong, "\n"))
	}

	var stats struct{ Requests struct{ Total int } }
	if err := json.Unmarshal([]byte(s.Agent.CLI("stats", "--json")), &stats); err != nil || stats.Requests.Total != visits {
		t.Errorf("lscache stats counts %d requests, want %d: %v", stats.Requests.Total, visits, err)
	}
	admin.Get("/readyz").Status(http.StatusOK)
}

func TestAccessLogHasTheFieldsOfTheManual(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil, harness.MemoryOnly())
	s.Backend.Page("/", "home", harness.Public)
	s.Get("/").Miss()
	s.Get("/").Hit().Fetches(1)
	harness.Eventually(t, "the hit is in the access log", func() bool {
		log := s.Traefik.AccessLog()
		return strings.Contains(log, `"downstream_Cache-Status":"lscache; hit`) && strings.Contains(log, `"downstream_X-Litespeed-Cache":"hit,public"`)
	})
}
