package scenarios

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const control = "X-LiteSpeed-Cache-Control: "

func TestProtocolHeadersStayBetweenCacheAndBackend(t *testing.T) {
	s := harness.Start(t, nil)
	internal := []string{harness.Public, "X-LiteSpeed-Tag: a", "X-LiteSpeed-Vary: cookie=b", "X-LiteSpeed-Purge: c", "X-LiteSpeed-Purge2: d", "LSC-Cookie: e=1"}
	names := []string{"X-LiteSpeed-Cache-Control", "X-LiteSpeed-Tag", "X-LiteSpeed-Vary", "X-LiteSpeed-Purge", "X-LiteSpeed-Purge2", "LSC-Cookie"}
	forged := []string{"X-LSCache: forged", "X_LSCache: forged", "X-LSCache-Vary-Value: forged", "X_LSCACHE_VARY_VALUE: forged", "ESI-Referer: forged", "ESI_Referer: forged"}
	s.Backend.Page("/", "page", append(internal, "X-Own: kept")...)

	s.Get("/", forged...).Miss().Lacks(names...).Has("X-Own: kept")
	s.Get("/").Hit().Lacks(names...).Has("X-Own: kept").Fetches(1)
	s.Post("/", "form", forged...).Refused(reason.Method).Lacks(names...).Fetches(2)

	for _, request := range s.Backend.Requests("/") {
		if request.Header.Get("X-LSCache") == "" {
			t.Errorf("%s: the cache did not advertise itself", request.Method)
		}
		for name, values := range request.Header {
			if strings.Contains(strings.Join(values, ","), "forged") {
				t.Errorf("%s: the client's %s reached the backend", request.Method, name)
			}
		}
	}
}

func TestLiteSpeedCacheControl(t *testing.T) {
	s := harness.Start(t, nil)
	for path, headers := range map[string][]string{
		"/bare":      {control + "max-age=60"},
		"/spelling":  {control + ` PUBLIC , Max-Age="60", unknown`},
		"/s-maxage":  {control + "s-maxage=60,max-age=5000"},
		"/two-lines": {control + "public", control + "max-age=60"},
		"/overrides": {control + "public,max-age=60", "Cache-Control: no-store"},
	} {
		s.Backend.Counter(path, headers...)
		s.Get(path).Miss().Detail(reason.Cold)
		s.Advance(30 * time.Second)
		s.Get(path).Hit().Body("1").Has("Age")
		s.Advance(31 * time.Second)
		s.Get(path).Miss().Body("2").Fetches(2)
	}

	for path, headers := range map[string][]string{
		"/no-cache": {control + "no-cache", "Cache-Control: max-age=60"},
		"/no-store": {control + "no-store"},
		"/conflict": {control + "no-cache,max-age=60"},
	} {
		s.Backend.Counter(path, headers...)
		s.Get(path).Refused(reason.LiteSpeedNoCache).LiteSpeed("no-cache")
		s.Get(path).Refused(reason.LiteSpeedNoCache).Body("2").Fetches(2)
	}

	s.Backend.Counter("/silent")
	s.Get("/silent").Refused(reason.NoLifetime)
	s.Get("/silent", "User-Agent: lscache_runner").Refused(reason.NoLifetime).Lacks("X-LiteSpeed-Cache").Fetches(2)
}

func TestUncacheablePageBecomesCacheable(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/", "draft", harness.NoCache)
	s.Get("/").Refused(reason.LiteSpeedNoCache)
	s.Get("/").Refused(reason.LiteSpeedNoCache)

	s.Backend.Page("/", "published", harness.Public)
	s.Get("/").Miss().Body("published")
	s.Get("/").Hit().Body("published").Fetches(3)
}

func TestStatusesThatAreStored(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Respond("/moved", http.StatusMovedPermanently, "", harness.Public, "Location: /new")
	s.Backend.Respond("/missing", http.StatusNotFound, "no such page", harness.Public)
	s.Backend.Respond("/broken", http.StatusInternalServerError, "database error", harness.Public)

	s.Get("/moved").Miss()
	s.Get("/moved").Hit().Status(301).Has("Location: /new").Body("").Fetches(1)
	s.Get("/missing").Miss()
	s.Get("/missing", "Range: bytes=0-1").Hit().Status(404).Body("no such page").Fetches(1)
	s.Get("/broken").Refused(reason.Status).Status(500)

	s.Reconfigure(harness.Config{"storeErrors": true})
	s.Get("/broken").Miss()
	s.Get("/broken").Hit().Status(500).Fetches(2)
}

func TestStoredEntryAnswersConditionsHeadAndRanges(t *testing.T) {
	const modified = "Wed, 01 Jan 2025 00:00:00 GMT"
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/", "0123456789", harness.Public, `ETag: "v1"`, "Last-Modified: "+modified)
		s.Get("/").Miss()

		s.Get("/", `If-None-Match: "v0", "v1"`).Hit().Status(304).Has(`ETag: "v1"`).Body("")
		s.Get("/", `If-None-Match: "v0"`).Hit().Status(200).Body("0123456789")
		s.Get("/", "If-Modified-Since: "+modified).Hit().Status(304)
		s.Head("/").Hit().Status(200).Has("Content-Length: 10")
		s.Get("/", "Range: bytes=2-4").Hit().Status(206).Has("Content-Range: bytes 2-4/10").Body("234")
		s.HTTP2().Get("/").Hit().Body("0123456789").Fetches(1)
	})
}

func TestColdHeadDoesNotStoreAnEmptyPage(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/", "the page", harness.Public)
	s.Head("/").Status(200).Body("")
	s.Get("/").Body("the page")
	s.Get("/").Hit().Body("the page")
	if fetches := s.Backend.Count("/"); fetches > 2 {
		t.Errorf("the backend had %d requests, want 2 at most", fetches)
	}
}

func TestOnlyAnAllowedCrawlerRefreshes(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public)
	s.Get("/", "User-Agent: lscache_runner").Miss().LiteSpeed("miss")
	s.From("127.0.0.2").Get("/", "User-Agent: lscache_walker").Hit().Body("1")
	s.Get("/", "User-Agent: lscache_walker").Miss().Body("2")
	s.Get("/").Hit().Body("2").Fetches(2)
}

func TestOutcomeReachesTheAccessLog(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil)
	s.Backend.Page("/", "page", harness.Public)
	s.Get("/").Miss()
	s.Get("/").Hit().Fetches(1)

	for _, field := range []string{`"downstream_X-Litespeed-Cache":"miss"`, `"downstream_X-Litespeed-Cache":"hit,public"`, `"downstream_Cache-Status":"lscache; hit`} {
		harness.Eventually(t, "the access log has "+field, func() bool { return strings.Contains(s.Traefik.AccessLog(), field) })
	}
}
