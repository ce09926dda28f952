package httpcache

import (
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestStoring(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"each source of a lifetime", lifetimes},
			step{"Age counts on from the backend's", age},
			step{"refusals name their reason", refusals},
			step{"statuses", statuses},
			step{"Authorization", authorization},
			step{"a cookie reaches only its client", cookieStaysWithItsClient},
			step{"Vary", vary},
			step{"withheld fields", withheldFields},
			step{"early hints", earlyHints},
			step{"unsafe methods invalidate", invalidation},
			step{"a POST can answer later GETs", postAnswersGet},
			step{"surrogate keys", surrogateKeys},
			step{"a visitor cannot force a reload", visitorIsIgnored},
		)
	})
}

func lifetimes(_ *testing.T, s *harness.Scenario) {
	pages := map[string][]string{
		"/max-age":  {fresh},
		"/s-maxage": {"Cache-Control: max-age=0, s-maxage=600"},
		"/expires":  {"Expires: " + s.Now().Add(10*time.Minute).UTC().Format(http.TimeFormat)},
		"/cdn":      {"CDN-Cache-Control: max-age=600", "Cache-Control: no-store"},
	}
	for path, headers := range pages {
		s.Backend.Counter(path, headers...)
		s.Get(path).Miss().Detail(reason.Cold).Body("1")
	}
	s.Advance(5 * time.Minute)
	for path, headers := range pages {
		s.Get(path).Hit().Body("1").Has(headers...).Fetches(1)
	}
	s.Advance(6 * time.Minute)
	for path := range pages {
		s.Get(path).Body("2").Fetches(2)
	}
}

func age(t *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/aged", fresh, "Age: 200")
	date := s.Get("/aged").Miss().Header.Get("Date")
	s.Advance(100 * time.Second)
	hit := s.Get("/aged").Hit().Has("Date: " + date).Fetches(1)
	if seconds, _ := strconv.Atoi(hit.Header.Get("Age")); seconds < 300 || seconds >= 500 {
		t.Errorf("Age is %q, want 300 or a little more", hit.Header.Get("Age"))
	}
	s.Advance(300 * time.Second)
	s.Get("/aged").Miss().Body("2").Fetches(2)
}

func refusals(_ *testing.T, s *harness.Scenario) {
	for why, headers := range map[string][]string{
		reason.NoLifetime: {"Last-Modified: Mon, 01 Jan 2001 00:00:00 GMT"},
		reason.NoStore:    {fresh, "CDN-Cache-Control: no-store"},
		reason.Private:    {"Cache-Control: private, max-age=600"},
		reason.Expired:    {"Expires: 0"},
		reason.VaryStar:   {fresh, "Vary: *"},
	} {
		s.Backend.Counter("/"+why, headers...)
		s.Get("/" + why).Refused(why).Body("1")
		s.Get("/" + why).Refused(why).Body("2").Fetches(2)
	}
}

func statuses(_ *testing.T, s *harness.Scenario) {
	for status, body := range map[int]string{204: "", 301: "moved", 404: "missing", 503: "back soon"} {
		path := "/status/" + strconv.Itoa(status)
		s.Backend.Respond(path, status, body, fresh)
		s.Get(path).Miss().Status(status)
		s.Get(path).Hit().Status(status).Body(body).Fetches(1)
	}
	// Conditions and ranges apply to successes only.
	s.Get("/status/404", "If-None-Match: *", "Range: bytes=0-1").Status(404).Body("missing").Fetches(1)

	s.Backend.Respond("/limited", http.StatusTooManyRequests, "slow down", fresh)
	s.Get("/limited").Refused(reason.Status)
	s.Get("/limited").Refused(reason.Status).Fetches(2)
}

func authorization(_ *testing.T, s *harness.Scenario) {
	ann := s.With("Authorization: Bearer ann")
	s.Backend.Counter("/account", fresh)
	ann.Get("/account").Refused(reason.Authorization).Body("1")
	s.Get("/account").Miss().Body("2")
	// The guest's copy does not stand in for what the backend would show Ann.
	ann.Get("/account").Refused(reason.Authorization).Body("3").Fetches(3)

	s.Backend.Counter("/catalog", "Cache-Control: public, max-age=600")
	ann.Get("/catalog").Miss().Body("1")
	ann.Get("/catalog").Hit().Body("1")
	s.Get("/catalog", "Authorization: Bearer bob").Hit().Body("1").Fetches(1)
}

func cookieStaysWithItsClient(_ *testing.T, s *harness.Scenario) {
	s.Backend.Page("/welcome", "hello", "Cache-Control: public, max-age=600", "Set-Cookie: visitor=ann")
	s.Get("/welcome").Refused(reason.SetCookie).Has("Set-Cookie: visitor=ann")
	s.Backend.Page("/welcome", "hello", "Cache-Control: public, max-age=600")
	s.Get("/welcome").Miss().Lacks("Set-Cookie").Fetches(2)
}

func vary(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/varied", fresh, "Vary: X-Theme, Accept-Language")
	variants := [][]string{{"X-Theme: dark"}, {"X-Theme: light"}, {"X-Theme: "}, {}, {"Accept-Language: de,en;q=0.5"}}
	for i, headers := range variants {
		s.Get("/varied", headers...).Miss().Body(strconv.Itoa(i + 1))
	}
	for i, headers := range variants {
		s.Get("/varied", append(headers, "X-Other: 1")...).Hit().Body(strconv.Itoa(i + 1))
	}
	s.Get("/varied", "Accept-Language: DE, en; q=0.5").Hit().Body("5").Fetches(5)
}

func withheldFields(_ *testing.T, s *harness.Scenario) {
	s.Backend.Page("/withheld", "page", `Cache-Control: max-age=600, private="X-User"`, "X-User: ann", "X-Shop: 1")
	s.Get("/withheld").Miss().Has("X-User: ann", "X-Shop: 1")
	s.Get("/withheld").Hit().Has("X-Shop: 1").Lacks("X-User").Fetches(1)
}

func earlyHints(t *testing.T, s *harness.Scenario) {
	const link = "</site.css>; rel=preload"
	s.Backend.Handle("/hinted", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", link)
		w.WriteHeader(http.StatusEarlyHints)
		harness.Write(w, http.StatusOK, "page", fresh, "Link")
	})
	first := s.Get("/hinted").Miss().Status(200).Body("page").Lacks("Link")
	if len(first.Interim) != 1 || first.Interim[0].Code != http.StatusEarlyHints || first.Interim[0].Header.Get("Link") != link {
		t.Errorf("the interim responses were %v", first.Interim)
	}
	if hit := s.Get("/hinted").Hit().Status(200).Body("page").Lacks("Link").Fetches(1); hit.Interim != nil {
		t.Errorf("a hit came with %v", hit.Interim)
	}
}

func invalidation(_ *testing.T, s *harness.Scenario) {
	for _, path := range []string{"/items", "/items/7", "/report", "/elsewhere"} {
		s.Backend.Counter(path, fresh)
		s.Get(path).Miss()
	}
	s.Backend.Respond("/items", http.StatusConflict, "no", "Location: /items/7")
	s.Post("/items", "a=1").Status(409)
	s.Get("/items").Hit().Fetches(2)

	s.Backend.Respond("/items", http.StatusCreated, `{"id":7}`, "Location: items/7", "Content-Location: http://site.test/report")
	s.Post("/items", "a=1").Status(201).Body(`{"id":7}`).Has("Location: items/7").Refused(reason.Method)
	s.Backend.Page("/items", "new list", fresh)
	s.Get("/items").Miss().Body("new list").Fetches(4)
	s.Get("/items/7").Miss().Body("2").Fetches(2)
	s.Get("/report").Miss().Body("2").Fetches(2)

	s.Backend.Respond("/move", http.StatusSeeOther, "", "Location: http://other.test/elsewhere")
	s.Do("FROBNICATE", "/move", "").Status(303)
	s.Do(http.MethodOptions, "/elsewhere", "")
	s.Get("/elsewhere").Hit().Body("1").Fetches(2)
}

func postAnswersGet(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/document", fresh, "Content-Location: /document")
	s.Post("/document", "text=a").Body("1")
	s.Get("/document").Hit().Body("1").Fetches(1)
	s.Post("/document", "text=b").Body("2")
	s.Get("/document").Hit().Body("2").Fetches(2)
}

func surrogateKeys(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/untouched", fresh, "Surrogate-Key: other")
	s.Get("/untouched").Miss()
	for name, value := range map[string]string{"Surrogate-Key": "a node:1/é", "Cache-Tag": "a,node:1/é", "xkey": "a, b node:1/é"} {
		s.Backend.Counter("/"+name, fresh, name+": "+value)
		s.Get("/" + name).Miss().Lacks(name)
		s.Get("/" + name).Hit().Lacks(name)
	}
	s.Purge("tag=node:1/é").Has("X-LiteSpeed-Purge-OK: 3")
	for _, path := range []string{"/Surrogate-Key", "/Cache-Tag", "/xkey"} {
		s.Get(path).Miss().Body("2").Fetches(2)
	}
	s.Get("/untouched").Hit().Fetches(1)
}

func visitorIsIgnored(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/reload", fresh)
	s.Get("/reload", "Cache-Control: no-store").Miss()
	s.Get("/reload", "Cache-Control: no-cache, max-age=0", "Pragma: no-cache").Hit().Body("1").Fetches(1)
}

func TestOptIns(t *testing.T) {
	s := harness.Start(t, harness.Config{"heuristicFreshness": true, "clientCacheControl": true, "storeWithoutCookies": true})
	steps(t, s,
		step{"heuristic freshness", heuristicFreshness},
		step{"the visitor's Cache-Control", visitorIsObeyed},
		step{"stored without its cookie", storedWithoutCookie},
	)
}

func heuristicFreshness(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/old", "Last-Modified: "+s.Now().Add(-100*time.Minute).UTC().Format(http.TimeFormat))
	s.Get("/old").Miss()
	s.Advance(5 * time.Minute)
	s.Get("/old").Hit().Body("1")
	s.Advance(6 * time.Minute)
	s.Get("/old").Body("2").Fetches(2)
}

func visitorIsObeyed(_ *testing.T, s *harness.Scenario) {
	s.Backend.Counter("/page", fresh)
	s.Get("/page", "Cache-Control: only-if-cached").Status(504).Fetches(0)
	s.Get("/page", "Cache-Control: no-store").Refused(reason.RequestNoStore).Body("1")
	s.Get("/page").Miss().Body("2")
	s.Get("/page", "Cache-Control: no-cache").Miss().CacheStatus("fwd=request").Body("3")
	s.Get("/page", "Cache-Control: only-if-cached").Hit().Body("3")

	s.Advance(2 * time.Minute)
	s.Get("/page", "Cache-Control: max-age=500").Hit().Body("3")
	s.Get("/page", "Cache-Control: max-age=60").Body("4")
	s.Advance(2 * time.Minute)
	s.Get("/page", "Cache-Control: min-fresh=500").Body("5")

	s.Backend.Counter("/strict", "Cache-Control: max-age=600, must-revalidate", `ETag: "a"`)
	s.Get("/strict").Miss()
	s.Advance(expired)
	s.Get("/page", "Cache-Control: max-stale=500").Hit().Body("5").Fetches(5)
	s.Get("/strict", "Cache-Control: max-stale=500").Body("2").Fetches(2)
}

func storedWithoutCookie(_ *testing.T, s *harness.Scenario) {
	s.Backend.Page("/tracked", "page", fresh, "Set-Cookie: visitor=ann")
	s.Get("/tracked").Miss().Has("Set-Cookie: visitor=ann")
	s.Get("/tracked").Hit().Lacks("Set-Cookie").Fetches(1)
}
