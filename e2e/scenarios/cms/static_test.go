package cms

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	lifetime  = "Cache-Control: public, max-age=600"
	validator = `ETag: "1"`
	style     = "Content-Type: text/css"
)

func member(name string) string { return "Cookie: " + members["wordpress"] + name }

func TestMembersGetTheGuestsStaticFiles(t *testing.T) {
	harness.EachTier(t, harness.Config{"preset": "wordpress"}, func(_ *testing.T, s *harness.Scenario) {
		for path, kind := range map[string]string{"/a.css": style, "/a.js": "Content-Type: application/javascript", "/a.png": "Content-Type: image/png"} {
			echoCookies(s, path, lifetime, validator, kind)
			s.Get(path, member("cy")).Miss().Contains("cy")
			s.Get(path).Miss().Body("")
			for range 3 {
				s.Get(path, member("ann")).Hit().Body("")
				s.Get(path, "Cookie: _lscache_vary=commenter").Hit().Body("")
				s.Get(path).Hit().Body("").Fetches(2)
			}
			s.Get(path, member("ann"), phone).Hit().Body("").Fetches(2)
		}
	})
}

func TestOnlyAGuestsCopyIsGivenToAll(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	echoCookies(s, "/a.css", lifetime, validator, style)
	s.Get("/a.css", "Cookie: _lscache_vary=commenter").Refused("unknown-cookie")
	s.Get("/a.css").Miss().Body("").Fetches(2)
}

func TestOtherResponsesStayInTheirVariant(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	for path, headers := range map[string][]string{
		"/page":      {lifetime, validator, "Content-Type: text/html"},
		"/drawn":     {lifetime, "Content-Type: image/png"},
		"/litespeed": {harness.Public, validator, style},
		"/varied":    {lifetime, validator, style, "Vary: Cookie"},
	} {
		echoCookies(s, path, headers...)
		s.Get(path).Miss()
		s.Get(path, member("ann")).Miss().Contains("ann").Fetches(2)
	}
}

func TestStaticFilesYieldToTheOperator(t *testing.T) {
	for name, config := range map[string]harness.Config{
		"turned off":      {"preset": "wordpress", "staticFiles": ""},
		"own vary cookie": {"preset": "wordpress", "varyCookies": "..., theme"},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, config)
			echoCookies(s, "/a.css", lifetime, validator, style)
			s.Get("/a.css").Miss()
			s.Get("/a.css", "Cookie: _lscache_vary=x; theme=dark").Contains("dark").Fetches(2)
		})
	}
}

func TestTurningStaticFilesOffTakesEffectAtOnce(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	echoCookies(s, "/a.css", lifetime, validator, style)
	s.Get("/a.css").Miss()
	s.Reconfigure(harness.Config{"preset": "wordpress", "staticFiles": ""})
	s.Get("/a.css", member("ann")).Miss().Contains("ann").Fetches(2)
}

func TestStaleStaticFileDoesNotHideItsSuccessor(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Page("/a.css", "file", lifetime, validator, style)
	s.Get("/a.css").Miss()
	s.Backend.Respond("/a.css", http.StatusNotFound, "page", harness.Public)
	s.Advance(11 * time.Minute)
	s.Get("/a.css").Miss().Status(http.StatusNotFound)
	s.Get("/a.css").Hit().Body("page").Fetches(2)
}

func TestOnlyAGuestRenewsAStaticFile(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress", "shareFrom": "anyone", "personal": ""})
	s.Backend.Page("/a.css", "file", lifetime, validator, style)
	s.Get("/a.css").Miss()
	s.Backend.Handle("/a.css", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusNotModified, "", lifetime, "X-Visitor: "+cookie(r, "wordpress_logged_in_1")+".")
	})
	s.Advance(11 * time.Minute)
	s.Get("/a.css", member("ann")).Body("file").Has("X-Visitor: ann.")
	s.Get("/a.css").Body("file").Has("X-Visitor: .")
	s.Get("/a.css", member("bob")).Hit().Has("X-Visitor: .").Fetches(3)
}
