package transparency

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const old = "Mon, 01 Jan 2001 00:00:00 GMT"

// partial are requests that can be answered without the whole body.
var partial = []struct {
	method, header string
	status         int
	refusal        string
}{
	{http.MethodHead, "Accept: */*", 200, reason.Method},
	{http.MethodGet, "Range: bytes=2-4", 206, reason.Range},
	{http.MethodGet, `If-None-Match: "v1"`, 304, reason.Precondition},
	{http.MethodGet, "If-Modified-Since: " + old, 304, reason.Precondition},
}

func expectAsAsked(t *testing.T, got *harness.Request, method, line string) {
	t.Helper()
	name, value, _ := strings.Cut(line, ": ")
	if got.Method != method || got.Header.Get(name) != value {
		t.Errorf("%s with %s reached the backend as %s with %v", method, line, got.Method, got.Header)
	}
}

func TestWhatCannotBeStoredIsAskedForOnceAndAsItCame(t *testing.T) {
	s := harness.Start(t, nil)
	for i, request := range partial {
		path := fmt.Sprint("/", i)
		s.Backend.File(path, "0123456789", "Cache-Control: no-store", tagV1, "Last-Modified: "+old)
		for count := 1; count <= 2; count++ {
			s.Do(request.method, path, "", request.header).Status(request.status).Refused(reason.NoStore).Fetches(count)
			expectAsAsked(t, s.Backend.Last(path), request.method, request.header)
		}
	}
}

func TestSignedRequestsAreNeverRewritten(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": 256, "rules": []harness.Config{{"ttl": "1h"}}})
	for i, request := range partial {
		path := fmt.Sprint("/", i)
		s.Backend.File(path, "0123456789", "Cache-Control: public, max-age=60", tagV1, "Last-Modified: "+old)
		s.Do(request.method, path, "", request.header, "Authorization: AWS4-HMAC-SHA256 Signature=1").Status(request.status).Fetches(1)
		expectAsAsked(t, s.Backend.Last(path), request.method, request.header)
	}
}

func TestWhatCanBeStoredIsFilledAfterwards(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		for i, request := range partial {
			path := fmt.Sprint("/", i)
			s.Backend.File(path, "0123456789", aMinute, tagV1, "Last-Modified: "+old)
			s.Do(request.method, path, "", request.header).Status(request.status).Refused(request.refusal)
			s.Backend.AwaitFetches(path, 2)
			expectAsAsked(t, s.Backend.Requests(path)[0], request.method, request.header)
			s.AwaitHit(path).Status(200).Body("0123456789").Fetches(2)

			// The earlier response is reason enough to ask for the whole at once.
			s.Purge("url=" + path)
			s.Do(request.method, path, "", request.header).Status(request.status).Miss()
			s.AwaitHit(path).Body("0123456789").Fetches(3)
		}
	})
}

func TestPlayersFirstRangeIsTheFill(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.File("/", "0123456789", aMinute, tagV1)
	s.Get("/", "Range: bytes=0-").Miss().Status(206).Has("Content-Range: bytes 0-9/10").Body("0123456789")
	s.Get("/").Hit().Status(200).Lacks("Content-Range").Body("0123456789").Fetches(1)
}

func TestNo304IsInventedForWhatIsNotStored(t *testing.T) {
	s := harness.Start(t, harness.Config{"rules": []harness.Config{{"if": "Path(`/rule`)", "ttl": "1h"}}})
	s.Backend.Page("*", "new", "Cache-Control: private, max-age=600", "Last-Modified: "+old)
	s.Get("/plain", "If-Modified-Since: "+old).Status(200).Body("new").Fetches(1)
	s.Get("/rule", "If-Modified-Since: "+old).Status(200).Body("new").Fetches(1)
}

func TestPartIsNeverStoredAsTheWhole(t *testing.T) {
	t.Parallel()
	body := harness.Noise(1, 1000)
	for name, config := range map[string]harness.Config{"whole": nil, "sliced": {"sliceSize": 256}} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, config)
			// Both answer a range with 200.
			for path, labelled := range map[string]bool{"/labelled": true, "/silent": false} {
				s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
					first, last := 0, len(body)-1
					if n, _ := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); n > 0 && labelled {
						harness.SetHeaders(w, fmt.Sprintf("Content-Range: bytes %d-%d/%d", first, last, len(body)))
					}
					harness.Write(w, http.StatusOK, body[first:min(last+1, len(body))], aMinute, tagV1)
				})
				s.Get(path, "Range: bytes=0-9").Body(body[:10])
				s.AwaitHit(path).Body(body).Fetches(2)
			}
			s.Backend.Page("/always", body[:10], aMinute, "Content-Range: bytes 0-9/1000")
			s.Get("/always").Refused(reason.Range)
			s.Get("/always").Refused(reason.Range)
		})
	}
}

func TestOptionalUpgradeIsCached(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", aMinute)
	s.Get("/", "Connection: Upgrade", "Upgrade: TLS/1.2").Miss()
	s.Get("/", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk").Hit()
	s.Get("/", "Connection: Upgrade", "Upgrade: SPDY/3.1").Refused(reason.Upgrade).Fetches(2)
}

func TestCacheStatusKeepsWhatCameBefore(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		s.Backend.Page("/", "page", aMinute, tagV1, "Cache-Status: Origin; hit")
		s.Get("/", `If-None-Match: "v1"`).Status(304).Miss().CacheStatus("fwd-status=200")
		for range 4 {
			if members := s.AwaitHit("/").Fetches(1).Header.Values("Cache-Status"); len(members) != 2 || members[0] != "Origin; hit" {
				t.Errorf("Cache-Status is %q", members)
			}
		}
	})
}

func TestSaveWhoseClientHasLeftStillPurges(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/admin", "", harness.NoCache)
	s.Get("/admin")
	// WordPress also saves by plain links, to URLs that are known to be uncacheable.
	for _, method := range []string{http.MethodPost, http.MethodGet} {
		article := "/" + method
		s.Backend.Counter(article, harness.Public, "X-LiteSpeed-Tag: "+method)
		s.Backend.Page("/admin", "saved", harness.NoCache, "X-LiteSpeed-Purge: "+method)
		s.Get(article).Miss()
		gate := s.Backend.Hold("/admin")
		save := s.Begin(s.Request(method, "/admin", nil))
		gate.Reached(1)
		save.Cancel()
		s.Get(article).Hit()
		gate.Open()
		harness.Eventually(t, "the save has purged", func() bool { return !s.Get(article).Says("hit") })
		s.Backend.Fetches(article, 2)
	}
}
