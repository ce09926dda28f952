package httpcache

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func passOften(s *harness.Scenario, path string) {
	s.Backend.Counter(path, "Cache-Control: no-store", "Surrogate-Key: hidden")
	for range 6 {
		s.Get(path).Refused(reason.NoStore).Lacks("Surrogate-Key")
	}
}

func TestUncacheableURLIsStillWatched(t *testing.T) {
	steps(t, harness.Start(t, nil),
		step{"it is stored as soon as it may be", func(_ *testing.T, s *harness.Scenario) {
			passOften(s, "/changes")
			s.Backend.Page("/changes", "shared", fresh)
			s.Get("/changes").Miss()
			s.Get("/changes").Hit().Body("shared").Fetches(7)
		}},
		step{"but not across a purge", func(_ *testing.T, s *harness.Scenario) {
			passOften(s, "/raced")
			s.Backend.Page("/raced", "old", fresh)
			gate := s.Backend.Hold("/raced")
			pending := s.Go("/raced")
			gate.Reached(1)
			s.Purge("url=/raced").Status(200)
			gate.Open()
			pending.Wait().Body("old")
			s.Backend.Page("/raced", "new", fresh)
			s.Get("/raced").Miss().Body("new").Fetches(8)
		}},
		step{"each of its purges counts", func(_ *testing.T, s *harness.Scenario) {
			passOften(s, "/purges")
			s.Backend.Counter("/page", fresh)
			s.Backend.Counter("/purges", "Cache-Control: no-store", "X-LiteSpeed-Purge: /page")
			for round := 1; round <= 4; round++ {
				s.Get("/page").Miss().Fetches(round)
				s.Get("/purges").Lacks("X-LiteSpeed-Purge")
			}
		}},
		step{"so does that of a link whose visitor has left", func(t *testing.T, s *harness.Scenario) {
			s.Backend.Counter("/post", harness.Public)
			s.Get("/post").Miss()
			s.Backend.Counter("/link", "X-LiteSpeed-Cache-Control: no-cache")
			for range 6 {
				s.Get("/link").Refused(reason.LiteSpeedNoCache)
			}
			s.Backend.Counter("/link", "X-LiteSpeed-Cache-Control: no-cache", "X-LiteSpeed-Purge: /post")
			gate := s.Backend.Hold("/link")
			pending := s.Go("/link")
			gate.Reached(1)
			pending.Cancel()
			s.Get("/post").Hit()
			gate.Open()
			harness.Eventually(t, "the post is purged", func() bool { return !s.Get("/post").Says("hit") })
			s.Backend.Fetches("/post", 2)
		}},
		step{"a body that breaks off aborts", func(_ *testing.T, s *harness.Scenario) {
			s.Backend.Handle("/cut", func(w http.ResponseWriter, r *http.Request) {
				harness.SetHeaders(w, "Cache-Control: no-store")
				harness.Send(w, "part")
				if r.Header.Get("X-Die") != "" {
					harness.Die()
				}
			})
			for range 6 {
				s.Get("/cut").Body("part")
			}
			for range 3 {
				s.Go("/cut", "X-Die: 1").Aborted()
			}
			s.Backend.Fetches("/cut", 9)
		}},
	)
}

func TestCacheableURLAmongUncacheableOnesCostsOneMoreFetch(t *testing.T) {
	s := harness.Start(t, patient(), harness.LongLease())
	gate := harness.NewGate(t)
	s.Backend.Handle("/index.php", func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.RawQuery, "product") {
			harness.Write(w, http.StatusOK, "results", "Cache-Control: no-store")
			return
		}
		gate.Wait()
		harness.Write(w, http.StatusOK, "product", fresh)
	})
	search := func(from int) {
		for i := range 80 {
			s.Get(fmt.Sprint("/index.php?search=", from+i)).Refused(reason.NoStore)
		}
	}
	search(0)
	crowd := wave(s, 30, "/index.php?product=1")
	gate.Reached(2)
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Body("product")
	}
	s.Get("/index.php?product=1").Hit().Fetches(80 + 2)

	search(80)
	held := s.Backend.Hold("/index.php")
	crowd = wave(s, 30, "/index.php?product=2")
	held.Open()
	for _, pending := range crowd {
		pending.Wait().Body("product")
	}
	s.Get("/index.php?product=2").Hit().Fetches(160 + 2 + 1)
}
