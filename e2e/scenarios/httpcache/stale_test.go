package httpcache

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const etag = `ETag: "v1"`

func TestRevalidation(t *testing.T) {
	harness.EachTier(t, patient(), func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"a 304 renews the entry and its fields", renewal},
			step{"by date", renewalByDate},
			step{"a changed resource replaces the entry", replacement},
			step{"no-cache asks every time", alwaysRevalidated},
			step{"conditions on a cold URL are answered locally", coldConditions},
			step{"tags outlive a 304", tagsOutliveRenewal},
			step{"a purge during a revalidation is final", purgeDuringRevalidation},
			step{"a 304 can make the entry personal", personalRenewal},
		)
	})
}

func renewal(t *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/renewed", inTurn(
		reply(200, "body", fresh, etag, "X-Kept: 1", "X-Changed: old"),
		reply(304, "", "Cache-Control: max-age=6000", etag, "X-Changed: new"),
	))
	s.Get("/renewed").Miss()
	s.Advance(expired)
	s.Get("/renewed").Status(200).Body("body").CacheStatus("fwd=stale", "fwd-status=304").Has("X-Kept: 1", "X-Changed: new")
	backendSaw(t, s, "/renewed", "If-None-Match", `"v1"`)
	s.Advance(expired)
	s.Get("/renewed").Hit().Body("body").Has("X-Kept: 1", "X-Changed: new").Fetches(2)
}

func renewalByDate(t *testing.T, s *harness.Scenario) {
	const date = "Mon, 01 Jan 2001 00:00:00 GMT"
	s.Backend.File("/dated", "body", fresh, "Last-Modified: "+date)
	s.Get("/dated").Miss()
	s.Advance(expired)
	// The client's own condition must not be mistaken for ours.
	s.Get("/dated", `If-None-Match: "theirs"`).Status(200).Body("body").CacheStatus("fwd-status=304")
	backendSaw(t, s, "/dated", "If-Modified-Since", date)
	backendSaw(t, s, "/dated", "If-None-Match", "")
	s.Get("/dated", "If-Modified-Since: "+date).Hit().Status(304).Fetches(2)
}

func replacement(_ *testing.T, s *harness.Scenario) {
	s.Backend.File("/replaced", "old", fresh, etag)
	s.Get("/replaced").Miss()
	s.Backend.File("/replaced", "new", fresh, `ETag: "v2"`)
	s.Advance(expired)
	s.Get("/replaced", `If-None-Match: "v1"`).Miss().Detail(reason.Stale).Status(200).Body("new")
	s.Get("/replaced").Hit().Body("new").Fetches(2)
}

func alwaysRevalidated(_ *testing.T, s *harness.Scenario) {
	s.Backend.File("/checked", "body", "Cache-Control: no-cache", etag)
	s.Get("/checked").Miss()
	s.Get("/checked").CacheStatus("fwd-status=304").Body("body").Fetches(2)
	s.Get("/checked").CacheStatus("fwd-status=304").Body("body").Fetches(3)
}

func coldConditions(t *testing.T, s *harness.Scenario) {
	s.Backend.File("/cold", "body", fresh, etag)
	gate := s.Backend.Hold("/cold")
	crowd := wave(s, 5, "/cold", `If-None-Match: "v1"`)
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Status(304).Has(etag, fresh).Body("")
	}
	// The first is asked as it came, and one plain fetch serves all the others.
	s.Get("/cold").Status(200).Body("body").Fetches(2)
	backendSaw(t, s, "/cold", "If-None-Match", "")
	s.Get("/cold", `If-Match: "v0"`).Status(412).Fetches(2)
}

func tagsOutliveRenewal(_ *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/tagged", inTurn(
		reply(200, "old", fresh, etag, "Surrogate-Key: article"), reply(304, "", fresh, etag), reply(200, "new", fresh),
	))
	s.Get("/tagged").Miss()
	s.Advance(expired)
	s.Get("/tagged").CacheStatus("fwd-status=304")
	s.Purge("tag=article").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/tagged").Miss().Body("new").Fetches(3)
}

func purgeDuringRevalidation(t *testing.T, s *harness.Scenario) {
	gate := harness.NewGate(t)
	s.Backend.Handle("/raced", inTurn(
		reply(200, "old", fresh, etag, "Surrogate-Key: raced"), after(gate, reply(304, "", fresh, etag)), reply(200, "new", fresh),
	))
	s.Get("/raced").Miss()
	s.Advance(expired)
	revalidating := s.Go("/raced")
	gate.Reached(1)
	s.Purge("tag=raced").Status(200)
	gate.Open()
	revalidating.Wait().Status(200)
	s.Get("/raced").Body("new").Fetches(3)
}

func personalRenewal(_ *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/personal", inTurn(
		reply(200, "body", fresh, etag), reply(304, "", fresh, etag, "Set-Cookie: visitor=ann"), reply(200, "other", fresh),
	))
	s.Get("/personal").Miss()
	s.Advance(expired)
	s.Get("/personal").Status(200).Body("body").Has("Set-Cookie: visitor=ann")
	s.Get("/personal").Body("other").Lacks("Set-Cookie").Fetches(3)
}

func TestStale(t *testing.T) {
	harness.EachTier(t, patient(), func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"stale-while-revalidate has a window", staleWhileRevalidate},
			step{"the refresh outlives its client", refreshOutlivesClient},
			step{"a failed refresh keeps the entry", failedRefresh},
			step{"stale-if-error has a window", staleIfError},
			step{"a missing page is no error", missingIsNoError},
			step{"a dead backend leaves the site readable", deadBackend},
		)
	})
}

func staleWhileRevalidate(t *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/swr", "Cache-Control: s-maxage=100, stale-while-revalidate=600")
	s.Get("/swr").Miss().Body("1")
	s.Advance(150 * time.Second)
	gate := s.Backend.Hold("/swr")
	for range 3 {
		s.Get("/swr").Hit().Detail("stale").Body("1")
	}
	gate.Reached(1)
	gate.Open()
	awaitHit(t, s, "/swr", "2").Fetches(2)

	s.Advance(800 * time.Second)
	s.Get("/swr").Miss().Body("3").Fetches(3)
}

func refreshOutlivesClient(t *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/left", "Cache-Control: max-age=600, stale-while-revalidate=600")
	s.Get("/left").Miss()
	s.Advance(expired)
	gate := s.Backend.Hold("/left")
	// Neither its method nor its range may shape the refresh.
	s.Head("/left", "Connection: close", "Range: bytes=0-0").Hit().Detail("stale")
	gate.Reached(1)
	gate.Open()
	awaitHit(t, s, "/left", "2").Fetches(2)
}

func failedRefresh(t *testing.T, s *harness.Scenario) {
	const lenient = "Cache-Control: max-age=600, stale-while-revalidate=600"
	s.Backend.Handle("/flaky", inTurn(reply(200, "old", lenient), reply(500, "broken"), dieMidBody, reply(200, "new", lenient)))
	s.Get("/flaky").Miss()
	s.Advance(expired)
	harness.Eventually(t, "the third refresh is stored", func() bool {
		text := s.Get("/flaky").Status(200).Text
		if text != "old" && text != "new" {
			t.Fatalf("got %q", text)
		}
		s.Advance(time.Second)
		return text == "new"
	})
	s.Get("/flaky").Hit().Fetches(4)
}

func TestRequestWaitsForTheRefreshWhenTheStaleBodyIsGone(t *testing.T) {
	config := patient()
	config["memory"] = 0
	s := harness.Start(t, config, harness.SharedStore())
	s.Backend.Counter("/", "Cache-Control: max-age=600, stale-while-revalidate=600")
	s.Get("/").Miss()
	s.Advance(expired)
	gate := s.Backend.Hold("/")
	s.Get("/").Detail("stale").Body("1")
	gate.Reached(1)

	bodies, _ := filepath.Glob(filepath.Join(s.Agent.Store, "bodies/*/*"))
	for _, body := range bodies {
		harness.Must(t, os.Remove(body))
	}
	late := s.Go("/")
	harness.Eventually(t, "the request waits or is at the backend", func() bool { return waits(s) > 0 || s.Backend.Count("/") > 2 })
	gate.Open()
	late.Wait().Body("2").Fetches(2)
}

func dieMidBody(w http.ResponseWriter, _ *http.Request) {
	harness.SetHeaders(w, fresh)
	harness.Send(w, "half")
	harness.Die()
}

func staleIfError(_ *testing.T, s *harness.Scenario) {
	// An error that calls itself cacheable must not replace the page either.
	s.Backend.Handle("/sie", inTurn(
		reply(200, "page", "Cache-Control: max-age=600, stale-if-error=600"), reply(503, "down", "Cache-Control: max-age=60"),
	))
	s.Get("/sie").Miss()
	s.Advance(expired)
	s.Get("/sie").Status(200).Detail("stale").Body("page").Fetches(2)
	s.Get("/sie").Status(200).Body("page")
	s.Advance(expired)
	s.Get("/sie").Status(503).Body("down")
}

func missingIsNoError(_ *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/removed", inTurn(reply(200, "page", fresh), reply(404, "gone"), reply(500, "broken")))
	s.Get("/removed").Miss()
	s.Advance(expired)
	s.Get("/removed").Status(404).Body("gone").Fetches(2)
	// The backend has withdrawn the page, so an outage does not bring it back.
	s.Get("/removed").Status(500).Fetches(3)
}

func deadBackend(_ *testing.T, s *harness.Scenario) {
	served := map[string]string{"/plain": fresh, "/litespeed": harness.Public}
	barred := []string{"must-revalidate", "proxy-revalidate", "no-cache", "s-maxage=600", "stale-if-error=0"}
	for path, header := range served {
		s.Backend.Page(path, "page", header)
		s.Get(path).Miss()
	}
	for _, directive := range barred {
		s.Backend.Page("/"+directive, "page", fresh+", "+directive, etag)
		s.Get("/" + directive).Miss()
	}
	s.Backend.Stop()
	s.Advance(expired)
	for path := range served {
		s.Get(path).Status(200).Detail("stale").Body("page").Fetches(1)
	}
	for _, directive := range barred {
		s.Get("/" + directive).Status(502).Fetches(1)
	}
	s.Purge("url=/plain").Status(200)
	s.Get("/plain").Status(502)
	s.Advance(time.Hour)
	s.Get("/litespeed").Status(502)
}

func TestOperatorStaleDefaults(t *testing.T) {
	t.Parallel()
	t.Run("staleWhileRevalidate", func(t *testing.T) {
		s := harness.Start(t, harness.Config{"staleWhileRevalidate": "10m"})
		s.Backend.Counter("/litespeed", harness.Public)
		s.Backend.Counter("/strict", fresh+", must-revalidate")
		s.Get("/litespeed").Miss()
		s.Get("/strict").Miss()
		s.Advance(expired)
		s.Get("/litespeed").Hit().Detail("stale").Body("1")
		awaitHit(t, s, "/litespeed", "2").Fetches(2)
		s.Get("/strict").Miss().Body("2").Fetches(2)
	})
	t.Run("staleWhileUpdating", func(t *testing.T) {
		s := harness.Start(t, harness.Config{"staleWhileUpdating": "10m"}, harness.Traefiks(2))
		old := strings.Repeat("old ", 100)
		gate := harness.NewGate(t)
		s.Backend.Handle("/page", inTurn(reply(200, old, fresh), after(gate, reply(200, "new", fresh))))
		s.Get("/page").Miss()
		s.Advance(expired)
		refresher := s.Go("/page")
		gate.Reached(1)
		for _, traefik := range s.Traefiks {
			traefik.Get("/page").Hit().Detail("stale").Body(old)
		}
		gate.Open()
		refresher.Wait().Miss().Body("new")
		s.Traefiks[1].Get("/page").Body("new").Fetches(2)
	})
}
