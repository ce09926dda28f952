package transparency

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestRetryInFrontCoversTheCachesFurtherCalls(t *testing.T) {
	harness.Needs(t)
	live := harness.NewBackend(t)
	file := harness.Noise(1, 100_000)
	live.File("/file", file, "Cache-Control: max-age=600", `ETag: "1"`)
	live.File("/mine", file, "Cache-Control: private", `ETag: "1"`)
	s := harness.Start(t, harness.Config{"sliceSize": "16k", "sliceReadAhead": 0},
		harness.Pool("backend", "http://"+harness.FreeAddress(), live.URL),
		harness.Neighbour("retry", harness.Config{"retry": harness.Config{"attempts": 3}}), harness.Chain("retry", "cache"))

	s.Get("/file").Status(http.StatusOK).Body(file)
	live.Fetches("/file", 7)
	s.Get("/mine").Status(http.StatusOK).Body(file)
	live.Fetches("/mine", 2)

	// The stale entry stands in for the dead server, in an attempt that retry drops.
	s.Advance(11 * time.Minute)
	s.Get("/file").Status(http.StatusOK).Has(`ETag: "1"`).Body(file)
	live.Fetches("/file", 8)
}

func TestCompressBehindInventsNoContentType(t *testing.T) {
	s := harness.Start(t, nil, harness.Compress("compress"), harness.Chain("cache", "compress"))
	s.Backend.Page("/", strings.Repeat("text ", 1000), "Cache-Control: max-age=600", "Content-Type")
	s.Get("/", "Accept-Encoding: gzip").Miss().Lacks("Content-Type")
	s.Get("/", "Accept-Encoding: gzip").Hit().Lacks("Content-Type").Fetches(1)
}
