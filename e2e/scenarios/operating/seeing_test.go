package operating

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func awaitOutput(t *testing.T, output func() string, words ...string) string {
	t.Helper()
	var got string
	for _, word := range words {
		if !stack.Poll(func() bool { got = strings.Join(strings.Fields(output()), " "); return strings.Contains(got, word) }) {
			t.Fatalf("%q is missing from:\n%s", word, output())
		}
	}
	return got
}

// Each has a shortcut of its own past the place that counts requests.
func fromMemoryAndDisk(t *testing.T, scenario func(*testing.T, *harness.Scenario)) {
	t.Parallel()
	t.Run("memory", func(t *testing.T) { scenario(t, harness.Start(t, nil)) })
	t.Run("disk", func(t *testing.T) { scenario(t, harness.Start(t, harness.Config{"memoryObjectSize": 1})) })
}

// tail returns the command's output so far, once a request for ready has come through it.
func tail(t *testing.T, s *harness.Scenario, ready string, args ...string) func() string {
	process := harness.Run(t, exec.Command(s.Agent.Program, append([]string{"tail", "--agent", s.Agent.Address}, args...)...))
	harness.Eventually(t, "tail shows requests", func() bool {
		s.Get(ready, "Host: other.test")
		return strings.Contains(process.Log(), ready)
	})
	return process.Log
}

func TestTailShowsEachRequestAndNoValue(t *testing.T) {
	fromMemoryAndDisk(t, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Page("*", "page", harness.Public)
		s.Backend.Respond("/cookie", http.StatusOK, "page", harness.Public, "Set-Cookie: visit=hush")
		s.Get("/hot?id=hush").Miss()
		s.Agent.AwaitEntries(1)
		s.Get("/hot?id=hush").Hit()
		s.Get("/hot?id=hush").Hit()
		all, refused := tail(t, s, "/ready"), tail(t, s, "/cookie", "--reason", "set-cookie")
		other := tail(t, s, "/ready", "--site", "other.test", "--url", "/read", "--json")

		s.Get("/hot?id=hush").Hit().Fetches(1)
		s.Get("/new?hush", "Cookie: a=hush").Miss()
		s.Post("/ready", "hush")
		s.Get("/cookie").Refused("set-cookie")
		shown := awaitOutput(t, all, "GET site.test/cookie", "GET site.test/hot?id=", "200 miss cold", "ms GET site.test/new?", "bypass method")
		if strings.Contains(shown, "hush") || strings.Count(shown, "/hot") != 1 {
			t.Errorf("tail shows a value, or not each request once:\n%s", all())
		}
		if shown = awaitOutput(t, refused, "GET site.test/cookie"); strings.Contains(shown, "/new") {
			t.Errorf("--reason let another through:\n%s", shown)
		}
		if shown = awaitOutput(t, other, `"host":"other.test"`); strings.Contains(shown, "site.test") || strings.Contains(shown, "/cookie") {
			t.Errorf("--site and --url let another through:\n%s", shown)
		}
	})
}

func TestStatsShowsSitesAndWhatCostsThem(t *testing.T) {
	fromMemoryAndDisk(t, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Page("*", "page", harness.Public)
		s.Backend.Page("/cart", "page")
		s.Backend.Page("/language", "page", harness.Public, "Vary: Accept-Language")
		for i := range 5 {
			s.Get(fmt.Sprint("/ad?click=hush", i)).Miss()
			s.Get("/language", fmt.Sprint("Accept-Language: hush", i)).Miss()
			s.Get("/cart").Refused("no-lifetime")
		}
		s.Get("/cart").Fetches(6)
		s.Get("/", "Host: other.test").Miss()
		s.Agent.AwaitEntries(11)
		for range 9 {
			s.Get("/", "Host: other.test").Hit()
		}
		s.Backend.Fetches("/", 1)

		shown := awaitOutput(t, func() string { return s.Agent.CLI("stats") }, "other.test 10 90.0% 1 ", "site.test 16 0.0% 10 ",
			"LATEST REASON site.test/cart 6 ", "site.test/ad 5 parameter click (5 values)", "site.test/language 5 header Accept-Language (5 values)")
		if listing := s.Agent.CLI("ls", "/language"); strings.Contains(shown+listing, "hush") || strings.Count(listing, "Accept-Language #") != 5 {
			t.Errorf("a value is shown, or the variants are not:\n%s\n%s", shown, listing)
		}
		var one struct {
			Backend struct{ Spent, Saved float64 }
		}
		harness.Must(t, json.Unmarshal([]byte(s.Agent.CLI("stats", "--site", "other.test", "--json")), &one))
		if times := one.Backend; times.Spent <= 0 || times.Saved != 9*times.Spent {
			t.Errorf("one miss and nine hits gave %+v", times)
		}
	})
}

func TestAPurgeNamesTheRequestThatSentIt(t *testing.T) {
	s := harness.Start(t, harness.Config{"purgeAllowed": "127.0.0.1", "manager": "/_cache"})
	s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: post-1")
	s.Get("/edit?nonce=hush").Fetches(1)
	s.Do("PURGE", "/page", "").Status(http.StatusOK)
	s.Do(http.MethodDelete, "/_cache", "", "name: *").Status(http.StatusOK)
	awaitOutput(t, func() string {
		recent, err := s.Agent.Admin.RecentPurges(s.Agent.Context(), &pb.RecentPurgesRequest{})
		harness.Must(t, err)
		senders := ""
		for _, record := range recent.Purges {
			senders += "[" + record.Purge.Sender + "]"
		}
		return senders
	}, "[GET site.test/edit?nonce=]", "[PURGE site.test/page]", "[DELETE site.test/_cache]")
}
