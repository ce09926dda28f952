package rules

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestFirstMatchingRuleWins(t *testing.T) {
	s := start(t, []harness.Config{
		{"name": "aside", "enabled": false, "ttl": "1d"},
		{"name": "short", "if": "Path(`/a/short`)", "ttl": "1m"},
		{"name": "long", "if": "PathPrefix(`/a/`)", "unless": "Cookie(`session`)", "ttl": "1h"},
		{"name": "shadowed", "if": "Path(`/a/long`) && !Cookie(`session`)", "ttl": "1m"},
	}, []string{"/a/short", "/a/long", "/other"})

	s.Get("/a/short").Miss()
	s.Get("/a/long").Miss()
	s.Get("/other").Refused(reason.NoLifetime)
	s.Advance(2 * time.Minute)
	s.Get("/a/short").Miss().Fetches(2)
	s.Get("/a/long").Hit().Body("1")

	// The entry that the rule stored is not for the visitors whom it leaves out.
	s.Get("/a/long", "Cookie: session=1").Refused(reason.NoLifetime).Body("2")
	s.Get("/a/long").Hit().Body("1").Fetches(2)
}

// In nuster neither of these conditions works, since each stage sees half of the exchange.
func TestConditionMixesRequestAndResponse(t *testing.T) {
	s := start(t, []harness.Config{
		{"name": "jpeg", "if": "PathPrefix(`/img/`) && ResponseHeader(`Content-Type`, `image/jpeg`)", "ttl": "1h", "key": "host.path"},
		{"name": "marked", "if": "!PathPrefix(`/api/`) && ResponseHeader(`Cache`, `yes`) && !Status(`404`)", "ttl": "1m", "code": "all"},
	}, nil)
	s.Backend.Counter("/img/a", "Content-Type: image/jpeg")
	s.Backend.Counter("/img/text", "Content-Type: text/plain")
	s.Backend.Counter("/img/marked", "Content-Type: text/plain", "Cache: yes")
	s.Backend.Counter("/photo", "Content-Type: image/jpeg")
	s.Backend.Counter("/api/marked", "Cache: yes")
	s.Backend.Respond("/gone", http.StatusNotFound, "gone", "Cache: yes")

	s.Get("/img/a?1").Miss()
	s.Get("/img/a?2").Hit().Fetches(1)
	for _, path := range []string{"/img/text", "/photo", "/api/marked", "/gone"} {
		s.Get(path).Refused(reason.NoLifetime)
		s.Get(path).Refused(reason.NoLifetime).Fetches(2)
	}

	// The first rule was a candidate, but the second stored it: with its own key and lifetime.
	s.Get("/img/marked?1").Miss().Body("1")
	s.Get("/img/marked?1").Hit().Body("1")
	s.Get("/img/marked?2").Miss().Body("2")
	s.Advance(2 * time.Minute)
	s.Get("/img/marked?1").Miss().Body("3")
	s.Get("/img/a").Hit().Fetches(1)
}

func TestKeyWords(t *testing.T) {
	s := start(t, []harness.Config{
		under("path", harness.Config{"ttl": 0, "key": "method.scheme.host.path"}),
		under("anyhost", harness.Config{"ttl": 0, "key": "uri"}),
		under("delimiter", harness.Config{"ttl": 0, "key": "path.delimiter"}),
		under("query", harness.Config{"ttl": 0, "key": "query"}),
		under("user", harness.Config{"ttl": 0, "key": "method.scheme.host.path.header_ASDF.cookie_user.param_type"}),
	}, []string{"/path", "/anyhost", "/delimiter", "/query/a", "/query/b", "/user"}, harness.TLS())

	s.Get("/path?w=1").Miss()
	s.Get("/path?w=2").Hit().Body("1")
	s.Head("/path").Hit()
	s.Get("/path", "Host: other.test").Miss().Body("2")
	s.TLS().Get("/path").Miss().Body("3")

	s.Get("/anyhost").Miss()
	s.TLS().Get("/anyhost", "Host: other.test").Hit().Body("1")
	s.Get("/anyhost?a").Miss().Body("2")

	s.Get("/delimiter?a").Miss()
	s.Get("/delimiter?b").Hit().Body("1")
	s.Get("/delimiter").Miss().Body("2")

	s.Get("/query/a?q=1").Miss()
	s.Get("/query/b?q=1").Hit().Fetches(0)
	s.Get("/query/b?q=2").Miss().Fetches(1)

	s.Get("/user?name=X&type=Y", "ASDF: Z", "Cookie: logged_in=yes; user=nuster").Miss()
	s.Get("/user?type=Y&name=other", "asdf: Z", "Cookie: user=nuster").Hit().Body("1")
	s.Get("/user?type=other", "ASDF: Z", "Cookie: user=nuster").Miss().Body("2")
	s.Get("/user?type=Y", "ASDF: other", "Cookie: user=nuster").Miss().Body("3")
	s.Get("/user?type=Y", "ASDF: Z", "Cookie: user=other").Miss().Body("4")

	// A purge of a URL finds the entry, whatever query stored it.
	s.Do("PURGE", "/path", "").Status(http.StatusOK)
	s.Get("/path?w=2").Miss().Body("4")
}

func TestBodyInTheKeyCachesPost(t *testing.T) {
	s := start(t, []harness.Config{
		under("search", harness.Config{"ttl": 120, "key": "method.scheme.host.uri.body"}),
		under("order", harness.Config{"ttl": 120}),
	}, []string{"/search", "/order"})

	s.Post("/search", "q=a").Miss().Body("1")
	s.Post("/search", "q=b").Miss().Body("2")
	s.Post("/search", "q=a").Hit().Body("1")
	s.Get("/search").Miss().Body("3")
	s.Post("/search", harness.Noise(1, 65<<10)).Refused(reason.RequestBody).Body("4")

	s.Post("/order", "one").Refused(reason.Method)
	s.Post("/order", "one").Refused(reason.Method).Fetches(2)
}

func TestCode(t *testing.T) {
	s := start(t, []harness.Config{
		under("only200", harness.Config{"ttl": "1h"}),
		under("listed", harness.Config{"ttl": "1h", "code": "200,404"}),
		under("all", harness.Config{"code": "all"}),
	}, nil)
	for _, prefix := range []string{"/only200", "/listed", "/all"} {
		s.Backend.Respond(prefix+"/404", http.StatusNotFound, "no")
		s.Backend.Respond(prefix+"/410", http.StatusGone, "gone")
	}
	for path, stored := range map[string]bool{"/only200/404": false, "/listed/404": true, "/listed/410": false, "/all/410": true} {
		status := s.Get(path).Code
		if stored {
			s.Get(path).Hit().Status(status).Fetches(1)
		} else {
			s.Get(path).Refused(reason.Status).Fetches(2)
		}
	}
}

func TestOnlyForceOverridesPrivacy(t *testing.T) {
	s := start(t, []harness.Config{
		under("plain", harness.Config{"ttl": "1h"}),
		under("forced", harness.Config{"ttl": "1h", "force": true, "key": "host.uri.header_Authorization"}),
	}, []string{"/plain/account", "/forced/account"})
	for _, prefix := range []string{"/plain", "/forced"} {
		s.Backend.Counter(prefix+"/private", "Cache-Control: private")
		s.Backend.Counter(prefix+"/no-store", "Cache-Control: no-store")
		s.Backend.Counter(prefix+"/cookie", "Set-Cookie: session=secret")
	}

	s.Get("/plain/private").Refused(reason.Private)
	s.Get("/plain/no-store").Refused(reason.NoStore)
	s.Get("/plain/account", "Authorization: Bearer ann").Refused(reason.Authorization)
	s.Get("/plain/cookie").Refused(reason.SetCookie)

	for _, path := range []string{"/forced/private", "/forced/no-store"} {
		s.Get(path).Miss()
		s.Get(path).Hit().Fetches(1)
	}
	s.Get("/forced/account", "Authorization: Bearer ann").Miss()
	s.Get("/forced/account", "Authorization: Bearer bob").Miss().Body("2")
	s.Get("/forced/account", "Authorization: Bearer ann").Hit().Body("1").Fetches(2)

	s.Get("/forced/cookie").Has("Set-Cookie: session=secret")
	if again := s.Get("/forced/cookie"); again.Says("hit") {
		again.Lacks("Set-Cookie")
	} else {
		again.Body("2")
	}
}

func TestAddedValidators(t *testing.T) {
	rules := []harness.Config{
		under("added", harness.Config{"ttl": "1h", "etag": "on", "last-modified": "on"}),
		under("plain", harness.Config{"ttl": "1h"}),
	}
	harness.EachTier(t, harness.Config{"rules": rules}, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/added")
		s.Backend.Counter("/added/own", `ETag: "own"`)
		s.Backend.Counter("/plain")

		s.Get("/added").Miss()
		first := s.Get("/added").Hit().Has("ETag", "Last-Modified").Header
		s.Get("/added", "If-None-Match: "+first.Get("ETag")).Status(http.StatusNotModified)
		s.Get("/added", "If-Modified-Since: "+first.Get("Last-Modified")).Status(http.StatusNotModified).Fetches(1)

		// The backend never made these validators, so it is not asked about them.
		s.Advance(2 * time.Hour)
		s.Get("/added").Miss().Body("2")
		s.Get("/added", "If-None-Match: "+first.Get("ETag")).Hit().Status(http.StatusOK).Body("2")
		if sent := s.Backend.Last("/added").Header; sent.Get("If-None-Match") != "" {
			t.Errorf("the backend was asked about a tag that it never sent: %v", sent)
		}

		s.Get("/added/own").Miss()
		s.Get("/added/own").Hit().Has(`ETag: "own"`)
		s.Get("/plain").Miss()
		s.Get("/plain").Hit().Lacks("ETag", "Last-Modified")
	})
}
