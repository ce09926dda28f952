package dialects

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func visit(s *harness.Scenario, times int, path string, headers ...string) {
	for range times {
		s.Get(path, headers...).Status(http.StatusOK)
	}
}

// warmed waits for the backend's nth fetch, which a visitor then gets without another.
func warmed(s *harness.Scenario, path string, n int) {
	s.Backend.AwaitFetches(path, n)
	s.Get(path).Body(fmt.Sprint(n)).Fetches(n)
}

func TestHotPagesAreFetchedAgainAfterAPurge(t *testing.T) {
	harness.EachTier(t, harness.Config{"keepWarm": harness.Config{"maxConcurrent": 1}}, func(t *testing.T, s *harness.Scenario) {
		for path, visits := range map[string]int{"/once": 1, "/mild": 3, "/hot": 12, "/warm": 7} {
			s.Backend.Counter(path, harness.Public, "X-LiteSpeed-Tag: a")
			visit(s, visits, path)
		}
		s.Backend.Counter("/other", harness.Public)
		s.Backend.Counter("/account", harness.Private, "X-LiteSpeed-Tag: public:a")
		visit(s, 20, "/other")
		visit(s, 20, "/account", "Cookie: lsc_private=ann")
		before := s.Backend.Count("*")

		s.Purge("a")
		s.Backend.AwaitFetches("/mild", 2)
		var order []string
		for _, request := range s.Backend.Requests("*")[before:] {
			order = append(order, request.Path)
		}
		if !slices.Equal(order, []string{"/hot", "/warm", "/mild"}) {
			t.Errorf("the backend was asked for %v", order)
		}
		s.Get("/hot").Hit().Body("2").Fetches(2)
		// The refetched page is known as well as the first.
		s.Purge("*")
		warmed(s, "/mild", 3)
		s.Backend.Fetches("/once", 1)
		s.Backend.Fetches("/account", 1)
	})
}

func TestWarmingHasTheVariantsAndNothingOfTheVisitor(t *testing.T) {
	s := harness.Start(t, harness.Config{"keepWarm": harness.Config{"maxConcurrent": 3}, "lock": harness.Config{"timeout": "1m"}, "dropQuery": "gclid", "varyCookies": "group"})
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, r.Header.Get("Accept-Language"), fresh, "Vary: Accept-Language")
	})
	s.Backend.Counter("/last", fresh)
	visit(s, 9, "/page", "Accept-Language: de", "Cookie: group=wholesale")
	visit(s, 9, "/page", "Accept-Language: de", "Authorization: Bearer secret")
	visit(s, 5, "/page?gclid=secret", "Accept-Language: de", "Cookie: id=secret", "Referer: secret", "X-Other: secret", "User-Agent: secret")
	visit(s, 4, "/page", "Accept-Language: fr")
	visit(s, 2, "/last")
	before := s.Backend.Count("/page")

	// Both variants are due at once, and the second finds the first at the backend.
	gate := s.Backend.Hold("/page")
	s.Agent.CLI("purge", "--site", harness.Site, "--all")
	gate.Reached(1)
	warmed(s, "/last", 2)
	gate.Open()
	s.Backend.AwaitFetches("/page", before+2)
	for _, request := range s.Backend.Requests("/page")[before:] {
		if text := fmt.Sprint(request.URI, request.Header); strings.Contains(text, "secret") || request.Header["Cookie"] != nil || request.Host != harness.Site {
			t.Errorf("the backend got %s for %s", text, request.Host)
		}
	}
	s.Get("/page", "Accept-Language: de").Body("de")
	s.Get("/page", "Accept-Language: fr").Body("fr").Fetches(before + 2)
}

func TestAHotPageIsFetchedAgainBeforeItExpires(t *testing.T) {
	s := harness.Start(t, harness.Config{"keepWarm": true})
	s.Backend.Counter("/hot", fresh)
	visit(s, 5, "/hot")
	gate := s.Backend.Hold("/hot")
	s.Advance(545 * time.Second)
	gate.Reached(1)
	s.Get("/hot").Hit().Body("1")
	gate.Open()
	harness.Eventually(t, "the new page is served", func() bool { return s.Get("/hot").Text == "2" })
	s.Advance(100 * time.Second)
	s.Get("/hot").Hit().Body("2").Fetches(2)
}

func TestTwoTraefiksWarmAPageOnceAndOutliveAReload(t *testing.T) {
	s := harness.Start(t, harness.Config{"keepWarm": harness.Config{"maxConcurrent": 1}}, harness.Traefiks(2))
	s.Backend.Counter("/hot", fresh)
	for i, traefik := range s.Traefiks {
		own := fmt.Sprint("/own", i)
		s.Backend.Counter(own, fresh)
		for _, path := range []string{"/hot", "/hot", "/hot", "/hot", own, own} {
			traefik.Get(path)
		}
	}
	s.Reload()
	for i, traefik := range s.Traefiks {
		traefik.Get("/hot").Hit()
		traefik.Get(fmt.Sprint("/own", i)).Hit()
	}
	s.Purge("*")
	warmed(s, "/own0", 2)
	warmed(s, "/own1", 2)
	s.Get("/hot").Hit().Body("2").Fetches(2)
}
