// Package cms replays what each CMS's LiteSpeed plugin emits, behind that CMS's preset.
package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	control = "X-LiteSpeed-Cache-Control: "
	tag     = "X-LiteSpeed-Tag: "
	purge   = "X-LiteSpeed-Purge: "
	phone   = "User-Agent: Mozilla/5.0 (iPhone; CPU iPhone OS 17_0 like Mac OS X) Mobile/15E148"

	// phpSession is what PHP adds to every response that uses a session.
	phpSession = "Cache-Control: no-store, no-cache, must-revalidate"
)

func cookie(r *http.Request, name string) string {
	if c, err := r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

// ensureCookie returns a cookie's value. If the request has none, it sets one made from the visitor's Sec-Name.
// That header stands in for the random numbers of a real session, so it has a name that the cache takes for a browser's.
func ensureCookie(w http.ResponseWriter, r *http.Request, name string) string {
	if value := cookie(r, name); value != "" {
		return value
	}
	value := r.Header.Get("Sec-Name")
	http.SetCookie(w, &http.Cookie{Name: name, Value: value, Path: "/"})
	return value
}

func ok(w http.ResponseWriter, body string, headers ...string) {
	harness.Write(w, http.StatusOK, body, headers...)
}

// settle lets visitors collect their cookies, and checks that their pages then cost the backend nothing.
func settle(s *harness.Scenario, target string, pages map[*harness.Visitor]string) {
	for range 2 {
		for visitor, page := range pages {
			visitor.Get(target).Body(page)
		}
	}
	total := s.Backend.Count("*")
	for visitor, page := range pages {
		visitor.Get(target).Hit().Body(page).Lacks("Set-Cookie").TotalFetches(total)
	}
}
