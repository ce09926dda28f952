package transparency

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestPresetIgnoresVaryCookieOnlyForLiteSpeed(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress", "shareFrom": "anyone"})
	s.Backend.Handle("/plain", echo(header("Cookie"), aMinute, "Vary: Cookie"))
	s.Backend.Counter("/litespeed", harness.Public, "Vary: Cookie")
	s.Get("/plain", "Cookie: user=ann").Miss()
	s.Get("/plain").Miss().Body("").Fetches(2)
	s.Get("/litespeed", "Cookie: theme=dark").Miss()
	s.Get("/litespeed").Hit().Fetches(1)

	s.Reconfigure(harness.Config{"preset": "wordpress", "shareFrom": "anyone", "ignoreVary": "Cookie"})
	s.Get("/plain", "Cookie: theme=dark").Miss()
	s.Get("/plain").Hit().Fetches(3)
}

func TestPrivateEntryRestsOnNoGuess(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("*", echo(func(r *http.Request) string { return r.Header.Get("Cookie") + r.Header.Get("X-Tenant") }, harness.Private))
	for path, visitors := range map[string][2][]string{
		"/customary": {{"Cookie: frontend=v2; sid=ann"}, {"Cookie: frontend=v2; sid=bob"}},
		"/anonymous": {{"Cookie: PHPSESSID=0123456789abcdef01; jwt=ann"}, {"Cookie: PHPSESSID=0123456789abcdef01; jwt=bob"}},
		"/deleted":   {{"Cookie: lsc_private=deleted; sid=ann"}, {"Cookie: lsc_private=deleted; sid=bob"}},
		"/header":    {{"Cookie: consent=yes", "X-Tenant: ann"}, {"Cookie: consent=yes", "X-Tenant: bob"}},
	} {
		for range 4 {
			s.Get(path, visitors[0]...).Contains("ann")
		}
		for range 4 {
			s.Get(path, visitors[1]...).Contains("bob").Fetches(2)
		}
	}
}

func TestPrivateEntryBehindALoginThatRemovesItsHeader(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil, login("X-User"), harness.Chain("login", "cache"))
	s.Backend.Handle("*", echo(header("X-User"), harness.Private))
	for path, cookie := range map[string]string{"/guess": "Cookie: consent=yes", "/session": "Cookie: lsc_private=one-browser"} {
		for range 4 {
			s.Get(path, cookie, ann).Body("ann")
		}
		s.Get(path, cookie, bob).Miss().Body("bob").Fetches(2)
	}
}

func TestDateConfirmsNoPageForAnotherVisitor(t *testing.T) {
	s := harness.Start(t, nil)
	const modified = "Mon, 01 Jan 2001 00:00:00 GMT"
	// Like a script that sends its file's date, it answers 304 to that date whoever asks.
	byDate := func(tagged bool) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			page := "for " + r.Header.Get("Cookie") + r.Header.Get("X-User")
			headers := []string{"Cache-Control: no-cache", "Last-Modified: " + modified}
			if tagged {
				headers = append(headers, `ETag: "`+page+`"`)
			}
			if r.Header.Get("If-Modified-Since") == modified {
				harness.Write(w, http.StatusNotModified, "", headers...)
			} else {
				harness.Write(w, http.StatusOK, page, headers...)
			}
		}
	}
	s.Backend.Handle("/dated", byDate(false))
	s.Get("/dated", "Cookie: user=ann").Refused(reason.Expired)
	s.Get("/dated", "X-User: ann").Refused(reason.Expired)
	s.Get("/dated").Miss().Body("for ")
	s.Get("/dated").CacheStatus("fwd-status=304").Body("for ")
	s.Get("/dated", "Cookie: user=bob").Body("for user=bob").Fetches(5)

	s.Backend.Handle("/tagged", byDate(true))
	s.Get("/tagged", "Cookie: user=ann").Miss()
	s.Get("/tagged").Body("for ").Fetches(2)
}
