package keyvalue

import (
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestSetGetAndDelete(t *testing.T) {
	s := harness.Start(t, store())
	icon := harness.Noise(1, 8<<20)

	s.Get("/key1").Status(http.StatusNotFound)
	s.Post("/key1", "value1", "Content-Type: text/html; charset=latin1").Status(http.StatusOK)
	s.Get("/key1").Status(http.StatusOK).Body("value1").Lacks("ETag", "Last-Modified").
		Has("Content-Type: text/html; charset=latin1", "Content-Security-Policy: sandbox", "X-Content-Type-Options: nosniff")
	s.Head("/key1").Status(http.StatusOK).Has("Content-Length: 6").Body("")
	s.Get("/key1", "Range: bytes=-2").Status(http.StatusPartialContent).Body("e1")
	s.Get("/key1?other").Status(http.StatusNotFound)
	s.Get("/key1", "Host: other.test").Status(http.StatusNotFound)

	s.Do(http.MethodPut, "/key1", icon).Status(http.StatusOK)
	s.Get("/key1").Body(icon).Has("Content-Type: application/octet-stream")

	for range 2 {
		s.Do(http.MethodDelete, "/key1", "").Status(http.StatusOK)
		s.Get("/key1").Status(http.StatusNotFound)
	}

	s.Post("/key2", "value2")
	s.From("127.0.0.2").Do("PURGE", "/key2", "").Status(http.StatusForbidden)
	s.Get("/key2").Body("value2")
	s.Do("PURGE", "/key2", "").Status(http.StatusOK)
	s.Get("/key2").Status(http.StatusNotFound).TotalFetches(0)
}

func TestARefusedWriteLeavesTheValue(t *testing.T) {
	s := harness.Start(t, store())
	s.Post("/k", "kept").Status(http.StatusOK)

	s.Post("/k", "").Status(http.StatusBadRequest).Contains("empty")
	s.Post("/k", "v", "Cache-Control: max-age=soon").Status(http.StatusBadRequest).Contains("max-age")
	s.Post("/k", "v", "Content-Encoding: gzip").Status(http.StatusUnsupportedMediaType)
	s.Post("/k", "v", "Content-Range: bytes 0-0/4").Status(http.StatusBadRequest)
	s.Post("/k", "v", "If-None-Match: *").Status(http.StatusNotImplemented)
	s.Do(http.MethodDelete, "/k", "", `If-Match: "x"`).Status(http.StatusNotImplemented)
	s.Do(http.MethodPatch, "/k", "v").Status(http.StatusMethodNotAllowed).Has("Allow")
	s.HTTP2().Post("/k", harness.Noise(1, 8<<20+1)).Status(http.StatusRequestEntityTooLarge)

	s.Get("/k").Body("kept").TotalFetches(0)
}

func TestRuleOptions(t *testing.T) {
	s := harness.Start(t, harness.Config{"rules": []harness.Config{
		{"kv": true, "if": "Path(`/mypoint`)", "key": "method.scheme.host.uri.header_userId"},
		{"kv": true, "if": "Path(`/mydata`)", "key": "method.scheme.host.uri.cookie_sessionId"},
		{"kv": true, "if": "Path(`/hour`)", "ttl": 3600, "etag": true, "lastModified": true},
		{"kv": true, "if": "PathPrefix(`/auto/`)", "ttl": "auto", "disk": "sync"},
	}})

	s.Post("/mypoint", "333", "userId: 1000").Status(http.StatusOK)
	s.Post("/mypoint", "555", "userId: 1001").Status(http.StatusOK)
	s.Post("/mypoint", "anybody's").Status(http.StatusBadRequest).Contains("Userid")
	s.Get("/mypoint").Status(http.StatusNotFound)
	s.Get("/mypoint", "userId: 1000").Body("333")

	s.Post("/mydata", "userA data", "Cookie: sessionId=ijsf023xe").Status(http.StatusOK)
	s.Post("/mydata", "userB data", "Cookie: sessionId=rosre329x").Status(http.StatusOK)
	s.Post("/mydata", "anybody's", "Cookie: sessionId=").Status(http.StatusBadRequest)
	s.Get("/mydata", "Cookie: theme=dark; sessionId=ijsf023xe").Body("userA data")

	s.Post("/hour", "old", "Cache-Control: max-age=1")
	old := s.Get("/hour").Has("ETag", "Last-Modified").Header
	s.Get("/hour", "If-None-Match: "+old.Get("ETag")).Status(http.StatusNotModified)
	s.Get("/hour", "If-Modified-Since: "+old.Get("Last-Modified")).Status(http.StatusNotModified)
	s.Post("/hour", "new", "Cache-Control: max-age=1")
	s.Post("/auto/minute", "v", "Cache-Control: max-age=86400, s-maxage=60")
	s.Post("/auto/lasting", "v")
	s.Get("/auto/minute").Body("v")

	s.Advance(30 * time.Minute)
	s.Get("/hour", "If-None-Match: "+old.Get("ETag")).Body("new")
	s.Get("/auto/minute").Status(http.StatusNotFound)
	s.Advance(1000 * time.Hour)
	s.Get("/hour").Status(http.StatusNotFound)
	s.Get("/auto/lasting").Body("v").TotalFetches(0)
}

func TestValuesAreNotCache(t *testing.T) {
	config := harness.Config{"rules": []harness.Config{{"kv": true, "if": "PathPrefix(`/kv/`)"}}, "bypass": "Cookie(`nocache`)"}
	s := harness.Start(t, config, harness.AgentFlags("--kv-max-size=1m", "--max-size=1m"))
	value := harness.Noise(1, 300<<10)
	for _, path := range []string{"/kv/1", "/kv/2", "/kv/3"} {
		s.Post(path, value).Status(http.StatusOK)
	}
	s.Post("/kv/4", value).Status(http.StatusInsufficientStorage)
	s.Post("/kv/1", value+value).Status(http.StatusInsufficientStorage)

	s.Backend.Page("/large", value[:100<<10], harness.Public)
	for i := range 12 {
		s.Get("/large?" + strconv.Itoa(i)).Miss()
	}
	s.Purge("*").Status(http.StatusOK)
	s.Do("PURGE", "/kv/1", "", "X-LiteSpeed-Purge: url=/kv/1").Status(http.StatusOK)
	s.Agent.CLI("purge", "--all")
	config["site"], config["varyCookies"] = "example.com", "currency"
	s.Reconfigure(config)
	for _, path := range []string{"/kv/1", "/kv/2", "/kv/3"} {
		s.Get(path, "Cookie: nocache=1").Body(value).Fetches(0)
	}

	s.Do(http.MethodDelete, "/kv/3", "").Status(http.StatusOK)
	s.Post("/kv/4", value).Status(http.StatusOK)
}

func TestWithoutItsAgentTheStoreAnswers503(t *testing.T) {
	s := harness.Start(t, store())
	s.Post("/k", "kept").Status(http.StatusOK)
	unavailable := func() {
		for _, method := range []string{http.MethodGet, http.MethodPost, http.MethodDelete} {
			s.Do(method, "/k", "v").Status(http.StatusServiceUnavailable)
		}
	}
	s.Agent.Kill()
	unavailable()
	startAgent(t, s)
	s.Get("/k").Body("kept")

	config := store()
	config["agent"] = nil
	s.Reconfigure(config)
	unavailable()
	s.Get("/k").Contains("none is configured").TotalFetches(0)
}
