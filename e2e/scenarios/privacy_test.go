package scenarios

import (
	"io"
	"net"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// The tests here hold the first promise: nobody sees another person's response.

const (
	alice = "Cookie: _lscache_vary=editor; wordpress_logged_in_1=alice-0123456789abcdef"
	bob   = "Cookie: _lscache_vary=editor; wordpress_logged_in_1=bob-0123456789abcdefgh"
)

// echoCookies answers with the request's cookies, which tell whose page a reply is.
func echoCookies(headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "Cookie: "+r.Header.Get("Cookie"), headers...)
	}
}

func TestPrivatePagesStayWithTheirOwner(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Handle("/account", echoCookies(harness.Private))
		s.Get("/account", alice).Miss().Body(alice)
		s.Get("/account", bob).Miss().Body(bob)
		s.Get("/account", alice).Hit().LiteSpeed("hit,private").Body(alice)
		s.From("127.0.0.2").Get("/account", bob+"; theme=dark").Hit().Body(bob).Fetches(2)

		s.Get("/account", alice+"; PHPSESSID=second-session-0123456789").Miss()
		s.Get("/account").Refused(reason.NoIdentity).Body("Cookie: ")
		s.Get("/account").Refused(reason.NoIdentity).Fetches(5)
	})
}

func TestIdentityWithoutASessionCookie(t *testing.T) {
	s := harness.Start(t, harness.Config{"stripCookies": "_ga*, PHPSESSID"})
	s.Backend.Counter("/", harness.Private)
	s.Get("/", "Cookie: login=a; _ga=1").Miss()
	s.Get("/", "Cookie: login=a; _ga_X=2").Hit().Body("1")
	s.Get("/", "Cookie: login=b").Miss()
	s.From("127.0.0.2").Get("/", "Cookie: login=a").Miss().Body("3")
	s.Get("/", "Cookie: _ga=1").Refused(reason.NoIdentity)
	s.Get("/", "Cookie: _lscache_vary=editor").Refused(reason.NoIdentity)

	// A session cookie counts even when it is listed in stripCookies.
	s.Get("/", "Cookie: login=a; PHPSESSID=0123456789abcdef0").Miss()
	s.Get("/", "Cookie: login=a; PHPSESSID=0123456789abcdef1").Miss().Fetches(7)
}

func TestWaitersDoNotGetAPrivateFill(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Handle("/account", echoCookies(harness.Private))
		gate := s.Backend.Hold("/account")
		first := s.Go("/account", alice)
		gate.Reached(1)
		second := s.Go("/account", bob).Sent()
		gate.Open()

		first.Wait().Body(alice)
		second.Wait().Body(bob).Fetches(2)
	})
}

func TestSetCookieIsNeverReplayed(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/public", harness.Public, "Set-Cookie: visit=secret")
	s.Get("/public").Refused(reason.SetCookie).LiteSpeed("no-cache").Has("Set-Cookie: visit=secret")
	s.Get("/public").Refused(reason.SetCookie).Fetches(2)

	s.Backend.Counter("/private", harness.Private, "Set-Cookie: visit=secret")
	s.Get("/private", alice).Miss().Has("Set-Cookie: visit=secret")
	s.Get("/private", alice).Hit().Lacks("Set-Cookie").Fetches(1)

	s.Reconfigure(harness.Config{"storeWithoutCookies": true})
	s.Get("/public").Miss().Has("Set-Cookie: visit=secret")
	s.Get("/public").Hit().Lacks("Set-Cookie").Fetches(3)
}

func TestLSCCookieIsStoredAndSentAsSetCookie(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public, "LSC-Cookie: test=1; path=/", "LSC-Cookie: mode=guest", "Set-Cookie: visit=secret")
		s.Get("/").Miss().Has("Set-Cookie: test=1; path=/", "Set-Cookie: mode=guest", "Set-Cookie: visit=secret")
		hit := s.Get("/").Hit().Has("Set-Cookie: test=1; path=/", "Set-Cookie: mode=guest").Fetches(1)
		if cookies := hit.Header.Values("Set-Cookie"); len(cookies) != 2 {
			t.Errorf("a hit sets %q", cookies)
		}
	})
}

// Go's HTTP client refuses a raw CR or NUL in a header and unfolds a continued line, so whichever of
// Traefik and the plugin acts first, no second header may come of these.
func TestLSCCookieCannotInjectAHeader(t *testing.T) {
	s := harness.Start(t, nil)
	for path, separator := range map[string]string{"/cr": "\r", "/nul": "\x00", "/folded": "\r\n "} {
		s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
			connection, _, err := http.NewResponseController(w).Hijack()
			if err != nil {
				t.Error(err)
				return
			}
			writeRaw(connection, harness.Public+"\r\nLSC-Cookie: a=1"+separator+"Injected: yes\r\n")
		})
		s.Get(path).Lacks("Injected")
		second := s.Get(path).Lacks("Injected")
		if path != "/folded" {
			second.Lacks("Set-Cookie").Fetches(2)
		}
	}
}

func writeRaw(connection net.Conn, headers string) {
	_, _ = io.WriteString(connection, "HTTP/1.1 200 OK\r\n"+headers+"Connection: close\r\nContent-Length: 4\r\n\r\npage")
	_ = connection.Close()
}

func TestPageThatChangesACookieIsNotFiledUnderTheOldOne(t *testing.T) {
	s := harness.Start(t, harness.Config{"storeWithoutCookies": true})
	for path, change := range map[string]struct{ before, scope, setCookie string }{
		"/login":   {"Cookie: other=1", harness.Public, "Set-Cookie: _lscache_vary=member"},
		"/logout":  {"Cookie: _lscache_vary=member", harness.Public, "Set-Cookie: _lscache_vary=deleted; Max-Age=0"},
		"/session": {alice, harness.Private, "Set-Cookie: wordpress_logged_in_1=admin-0123456789abcdef"},
	} {
		s.Backend.Page(path, "after the change", change.scope, change.setCookie)
		s.Get(path, change.before).Has(change.setCookie).Body("after the change")
		s.Backend.Page(path, "as before", change.scope)
		s.Get(path, change.before).Body("as before").Fetches(2)
	}
}

func TestLoginLeavesTheGuestCopyBehind(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/", echoCookies(harness.Public))
	s.Backend.Respond("/login", http.StatusFound, "", harness.NoCache, "Location: /", "Set-Cookie: _lscache_vary=member")
	s.Get("/").Miss()

	s.Post("/login", "user=alice").Status(302).Has("Set-Cookie: _lscache_vary=member")
	s.Get("/", "Cookie: _lscache_vary=member").Miss().Body("Cookie: _lscache_vary=member")
	s.Get("/").Hit().Body("Cookie: ").Fetches(2)
}

func TestPostDropsItsSendersPrivatePages(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/cart", harness.Private)
	s.Backend.Page("/add", "added", harness.NoCache)
	s.Backend.Page("/ping", "pong", control+"no-cache,no-autoflush")
	s.Get("/cart", alice).Miss()
	s.Get("/cart", bob).Miss()

	s.Post("/ping", "", alice)
	s.Get("/cart", alice).Hit()
	s.Post("/add", "item=1", alice)
	s.Get("/cart", bob).Hit()
	s.Get("/cart", alice).Miss().Fetches(3)
}
