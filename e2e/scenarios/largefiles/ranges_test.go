package largefiles

import (
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func serveContent(w http.ResponseWriter, r *http.Request, body string) {
	http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
}

func TestRangesOfAStoredBody(t *testing.T) {
	harness.EachTier(t, harness.Config{"maxRanges": 3}, func(t *testing.T, s *harness.Scenario) {
		body := harness.Noise(1, 700*kb)
		s.Backend.File("/file", body, aMinute, tagV1)
		s.Get("/file").Miss().Body(body)

		// Within a checksummed block, across two, and up to the short last one.
		expectSpan(s.Client, "/file", body, 0, 1).Hit()
		expectSpan(s.Client, "/file", body, 64*kb-1, 64*kb+1).Hit()
		expectSpan(s.Client, "/file", body, 100*kb, len(body)).Hit()
		s.Get("/file", "Range: bytes=-10").Status(206).Body(body[len(body)-10:])
		s.Get("/file", "Range: bytes=716790-").Status(206).Body(body[716790:])
		s.Get("/file", "Range: bytes=716790-99999999999").Status(206).Body(body[716790:])
		s.Get("/file", "Range: bytes=716800-").Status(416).Has("Content-Range: bytes */716800").Lacks("Cache-Control")

		s.Get("/file", span(5, 10), `If-Range: "v1"`).Status(206).Body(body[5:10])
		s.Get("/file", span(5, 10), `If-Range: "v0"`).Status(200).Body(body)
		s.Get("/file", span(5, 10), `If-Match: "v0"`).Status(412)
		s.Get("/file", "Range: bytes=0-0,2-2,4-4,6-6").Status(200).Body(body)
		s.Get("/file", "Range: lines=1-2").Status(200).Body(body)
		s.Head("/file").Hit().Has("Content-Length: 716800", "Accept-Ranges: bytes")

		expectParts(t, s.Get("/file", "Range: bytes=1-3,300000-300009,-2").Status(206).Fetches(1), body[1:4], body[300000:300010], body[len(body)-2:])
	})
}

func expectParts(t *testing.T, reply *harness.Reply, want ...string) {
	t.Helper()
	_, parameters, err := mime.ParseMediaType(reply.Header.Get("Content-Type"))
	harness.Must(t, err)
	parts := multipart.NewReader(strings.NewReader(reply.Text), parameters["boundary"])
	for i, wanted := range want {
		part, err := parts.NextPart()
		harness.Must(t, err)
		if got, _ := io.ReadAll(part); string(got) != wanted {
			t.Errorf("part %d is %q, want %q", i, got, wanted)
		}
	}
	if _, err := parts.NextPart(); err != io.EOF { // NextPart wraps the EOF of a cut body
		t.Errorf("after the last part: %v", err)
	}
}

func TestColdRangeFillsTheWholeObjectOnce(t *testing.T) {
	harness.EachTier(t, expecting(harness.Config{"lock": harness.Config{"rangeTimeout": "1m"}}), func(t *testing.T, s *harness.Scenario) {
		body := harness.Noise(2, 900*kb)
		s.Backend.File("/file", body, aMinute, tagV1)
		expectSpan(s.Client, "/file", body, 500*kb, 501*kb).Miss()
		s.Get("/file").Status(200).Body(body)
		s.Get("/file").Hit().Body(body)
		expectRangesAsked(t, s, "/file", "")
	})
}

func TestRangeOnAStaleEntryWhileTheBackendFails(t *testing.T) {
	s := harness.Start(t, nil)
	body := harness.Noise(3, 10*kb)
	s.Backend.File("/lenient", body, aMinute, tagV1)
	s.Backend.File("/strict", body, "Cache-Control: max-age=60, must-revalidate", tagV1)
	for _, path := range []string{"/lenient", "/strict"} {
		s.Get(path).Miss()
		s.Backend.Respond(path, 503, "the backend is down for maintenance")
	}
	s.Advance(2 * time.Minute)
	expectSpan(s.Client, "/lenient", body, 4, 9).Detail("stale").Fetches(2)
	s.Get("/strict", span(4, 9)).Status(503).Body("the backend is down for maintenance").Fetches(2)
}

func TestRangeOfAnUncacheableObject(t *testing.T) {
	s := harness.Start(t, expecting(harness.Config{}))
	body := harness.Noise(4, 4*mb)
	s.Backend.File("/file", body, "Cache-Control: private", tagV1)
	expectSpan(s.Client, "/file", body, 3*mb, 3*mb+10).Refused(reason.Range)
	expectSpan(s.Client, "/file", body, 10, 20).Refused(reason.Private)
	// Only the first request tries for the whole object.
	expectRangesAsked(t, s, "/file", "", "bytes=3145728-3145737", "bytes=10-19")
}
