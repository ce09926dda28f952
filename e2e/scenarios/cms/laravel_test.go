package cms

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// renewing answers as Laravel does: the same session comes back under a new value in each response.
func renewing(control string) http.HandlerFunc {
	var responses atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		name, _, _ := strings.Cut(cookie(r, "laravel_session"), "-")
		value := fmt.Sprintf("%s-%s%040d", name, r.URL.Path[1:], responses.Add(1))
		ok(w, "for "+name, control, "Cache-Control: no-cache, private", "Set-Cookie: XSRF-TOKEN=x"+value, "Set-Cookie: laravel_session="+value)
	}
}

func laravelUser(s *harness.Scenario, name string) *harness.Visitor {
	s.Backend.Page("/login", "in", "Set-Cookie: XSRF-TOKEN=x", "Set-Cookie: laravel_session="+name+"-"+strings.Repeat("0", 40))
	v := s.Visitor()
	v.Post("/login", "")
	return v
}

func TestLaravelSessionThatIsEncryptedAnew(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "laravel"})
	s.Backend.Handle("/dashboard", renewing(harness.Private))
	s.Backend.Handle("/news", renewing(harness.Public))
	alice, bob := laravelUser(s, "alice"), laravelUser(s, "bob")

	alice.Get("/dashboard").Miss().Body("for alice").Has("Set-Cookie")
	bob.Get("/dashboard").Miss().Body("for bob")
	alice.Get("/dashboard").Hit().LiteSpeed("hit,private").Body("for alice").Lacks("Set-Cookie")
	bob.Get("/dashboard").Hit().Body("for bob").Fetches(2)

	// The response may have moved its visitor to another session, so the old value gets nothing.
	s.Get("/dashboard", "Cookie: XSRF-TOKEN=x; laravel_session=alice-"+strings.Repeat("0", 40)).Miss().Fetches(3)

	// A page that only visitors with a session ask for is stored too, but never from their requests.
	alice.Get("/news").Body("for alice")
	bob.Get("/news").Body("for ").Lacks("Set-Cookie")
	alice.Get("/news").Hit().Body("for ")
	s.Get("/news").Hit().Body("for ").Lacks("Set-Cookie").Fetches(2)
	bob.Get("/dashboard").Hit().Body("for bob").Fetches(3)
}

func TestPageThatEndsASessionIsNotFiledUnderWhatIsLeft(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "laravel"})
	for _, ending := range []string{"laravel_session=guest", "laravel_session=deleted; Max-Age=0"} {
		s.Backend.Page("/bye", "goodbye, Alice", harness.Private, "Set-Cookie: "+ending)
		laravelUser(s, "alice").Get("/bye").Refused("cookie-changed")
	}
	s.Backend.Fetches("/bye", 2)
}

func TestRealLaravel(t *testing.T) {
	harness.Needs(t, "php")
	harness.Checkout(t, "LSCACHE_LARAVEL_DIR", "litespeedtech/lscache-laravel")
	harness.Checkout(t, "LSCACHE_LARAVEL_VENDOR", "the vendor folder of a Laravel 11 application")
	application, err := os.ReadFile("testdata/laravel.php")
	harness.Must(t, err)
	// The session cookie is named after the application, and the preset knows only the default name.
	for _, name := range []string{"Laravel", "Shop"} {
		t.Run(name, func(t *testing.T) {
			root, address := harness.TempDir(t), harness.FreeAddress()
			harness.Must(t, os.WriteFile(filepath.Join(root, "index.php"), application, 0o600))
			php := exec.Command("php", "-d", "allow_url_fopen=0", "-d", "opcache.enable_cli=1", "-S", address, "-t", root)
			php.Env = append(os.Environ(), "APP_NAME="+name, "APP_KEY="+strings.Repeat("k", 32), "SESSION_DRIVER=file", "CACHE_STORE=array", "LOG_CHANNEL=stderr")
			harness.Must(t, harness.Run(t, php).AwaitListener("tcp", address))
			s := harness.Start(t, harness.Config{"preset": "laravel"})
			s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}).ServeHTTP)
			walkLaravel(s)
		})
	}
}

func walkLaravel(s *harness.Scenario) {
	post := func(v *harness.Visitor, path, form string) {
		v.Post(path, form+"&_token="+v.Get("/token").Status(http.StatusOK).Text).Status(http.StatusOK)
	}
	alice, bob := s.Visitor(), s.Visitor()
	alice.Get("/news").Miss().Body("news for guests").Has("Set-Cookie")
	bob.Get("/news").Hit().LiteSpeed("hit,public").Lacks("Set-Cookie").Fetches(1)
	post(alice, "/login", "name=Alice")
	post(bob, "/login", "name=Bob")
	alice.Get("/dashboard").Miss().Body("dashboard of Alice")
	bob.Get("/dashboard").Miss().Body("dashboard of Bob")
	for range 3 {
		alice.Get("/news").Hit().Fetches(1)
		alice.Get("/dashboard").Hit().LiteSpeed("hit,private").Body("dashboard of Alice")
		bob.Get("/dashboard").Hit().Body("dashboard of Bob").Fetches(2)
	}
	s.Get("/dashboard").Body("dashboard of nobody")

	post(alice, "/publish", "")
	bob.Get("/news").Body("news for guests").Fetches(2)
	s.Get("/news").Hit().Body("news for guests")
	bob.Get("/dashboard").Body("dashboard of Bob")
	post(alice, "/logout", "")
	alice.Get("/dashboard").Body("dashboard of nobody")
}
