package esi

import (
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// A page that is asked for again and again is sent as it was last assembled. The tests here repeat a
// request until that is so, and then change one thing.

func repeat(s *harness.Scenario, body string, headers ...string) {
	for range 4 {
		s.Get("/page", headers...).Hit().Body(body)
	}
}

func TestRepeatedPageFollowsItsFragments(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Page("/page", include("/menu")+" "+include("/news"), template)
		s.Backend.Counter("/menu", harness.Public, "X-LiteSpeed-Tag: menu")
		s.Backend.Counter("/news", "X-LiteSpeed-Cache-Control: public,max-age=60")
		s.Get("/page").Miss()
		repeat(s, "1 1")
		s.Purge("tag=menu")
		repeat(s, "2 1")
		s.Purge("stale,tag=menu")
		repeat(s, "3 1")

		// Another request has replaced the fragment before the page is asked for.
		s.Purge("tag=menu")
		s.Get("/menu").Miss().Body("4")
		repeat(s, "4 1")

		s.Advance(61 * time.Second)
		repeat(s, "4 2")
		if age, _ := strconv.Atoi(s.Get("/page").TotalFetches(7).Header.Get("Age")); age < 61 {
			t.Errorf("the page's Age is %d after 61 seconds", age)
		}
	})
}

func TestRepeatedPageKeepsVisitorsApart(t *testing.T) {
	const member, german = "Cookie: _lscache_vary=member; lsc_private=0123456789abcdef0", "Accept-Language: de"
	for name, test := range map[string]struct{ visitor, field, control string }{
		"vary cookie": {member, "Cookie", harness.Public},
		"Vary":        {german, "Accept-Language", harness.Public},
		"private":     {"Cookie: lsc_private=0123456789abcdef0", "Cookie", harness.Private},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil)
			s.Backend.Page("/page", "["+include("/part")+"]", template+",no-vary")
			s.Backend.Handle("/part", func(w http.ResponseWriter, r *http.Request) {
				if test.visitor == german {
					harness.SetHeaders(w, "Vary: Accept-Language")
				}
				if value := r.Header.Get(test.field); value != "" {
					harness.Write(w, http.StatusOK, value, test.control)
				} else {
					harness.Write(w, http.StatusOK, "guest", harness.Public)
				}
			})
			_, own, _ := strings.Cut(test.visitor, ": ")
			s.Get("/page", test.visitor).Miss()
			for range 2 {
				repeat(s, "["+own+"]", test.visitor)
				repeat(s, "[guest]")
			}
			s.Get("/page", test.visitor).Body("[" + own + "]").TotalFetches(3)
		})
	}
}

func TestRepeatedPageKeepsItsCodingAndMethod(t *testing.T) {
	s, text := harness.Start(t, nil), strings.Repeat("text ", 1000)
	s.Backend.Page("/page", text+include("/part"), template)
	s.Backend.Page("/part", "end", harness.Public)
	s.Get("/page").Miss()
	for range 4 {
		s.Get("/page", "Accept-Encoding: gzip").Hit().Has("Content-Encoding: gzip")
		s.Get("/page").Hit().Lacks("Content-Encoding").Body(text + "end")
		s.Head("/page").Hit().Has("Content-Length: 5003").Body("").TotalFetches(2)
	}
}
