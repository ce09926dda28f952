package largefiles

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const slice = 8000

var sliced = harness.Config{"sliceSize": slice}

func TestRangeAcrossTwoSlices(t *testing.T) {
	harness.EachTier(t, sliced, func(t *testing.T, s *harness.Scenario) {
		body := harness.Noise(20, 5*slice+123)
		s.Backend.File("/film", body, aMinute, tagV1)
		expectSpan(s.Client, "/film", body, slice+10, 2*slice+20).Miss()
		expectSpan(s.Client, "/film", body, slice+10, 2*slice+20).Hit()
		expectRangesAsked(t, s, "/film", "bytes=8000-15999", "bytes=16000-23999")

		s.Get("/film").Status(200).CacheStatus("fwd=partial").Has("Content-Length: 40123").Body(body).Fetches(6)
		s.Get("/film").Hit().Body(body)
		s.Head("/film").Hit().Has("Content-Length: 40123")
		s.Get("/film", `If-None-Match: "v1"`).Status(304)
		s.Get("/film", "Range: bytes=50000-").Status(416)
		expectParts(t, s.Get("/film", "Range: bytes=7999-8000,-3").Fetches(6), body[7999:8001], body[len(body)-3:])

		s.Purge("url=/film").Has("X-LiteSpeed-Purge-OK: 1")
		expectSpan(s.Client, "/film", body, 0, 10).Miss().Fetches(7)
	})
}

func TestColdSeekDoesNotWaitForTheStartOfItsSlice(t *testing.T) {
	s := harness.Start(t, sliced)
	body := harness.Noise(21, 10*slice)
	prefixes := harness.NewGate(t)
	s.Backend.Handle("/film", func(w http.ResponseWriter, r *http.Request) {
		if asked := r.Header.Get("Range"); strings.Contains(asked, "000-") {
			prefixes.Wait()
		}
		harness.SetHeaders(w, aMinute, tagV1)
		serveContent(w, r, body)
	})
	expectSpan(s.Client, "/film", body, 2*slice+5500, 2*slice+5510).Miss()
	expectSpan(s.Client, "/film", body, 7*slice+5500, 7*slice+5510).Miss()
	prefixes.Open()
	expectSpan(s.Client, "/film", body, 2*slice, 3*slice)
	expectSpan(s.Client, "/film", body, 7*slice, 8*slice)
	expectRangesAsked(t, s, "/film", "bytes=21500-23999", "bytes=16000-21499", "bytes=61500-63999", "bytes=56000-61499")
}

func TestViewersShareEachSliceAndReadAheadIsBounded(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": slice, "lock": harness.Config{"timeout": "1m"}}, harness.Traefiks(2))
	body := harness.Noise(22, 12*slice)
	s.Backend.File("/film", body, aMinute, tagV1)
	var viewers []*harness.Pending
	for i := range 12 {
		viewers = append(viewers, s.Traefiks[i%2].Go("/film"))
	}
	for _, viewer := range viewers {
		viewer.Wait().Body(body)
	}
	s.Backend.Fetches("/film", 12)

	third := harness.NewGate(t)
	s.Backend.Handle("/paused", func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.Header.Get("Range"), "bytes=16000-") {
			third.Wait()
		}
		harness.SetHeaders(w, aMinute, tagV1)
		serveContent(w, r, body)
	})
	viewer := s.Go("/paused").Expect(body[:2*slice])
	s.Backend.AwaitFetches("/paused", 4)
	viewer.HangUp()
	third.Open()
	expectSpan(s.Client, "/paused", body, 0, 4*slice).Fetches(4)
}

func TestFileChangesBetweenTwoSlices(t *testing.T) {
	harness.EachTier(t, harness.Config{"sliceSize": slice, "sliceReadAhead": 0}, func(_ *testing.T, s *harness.Scenario) {
		old, changed := harness.Noise(23, 4*slice), harness.Noise(24, 4*slice)
		for _, path := range []string{"/begun", "/unbegun"} {
			s.Backend.File(path, old, aMinute, tagV1)
			expectSpan(s.Client, path, old, 0, slice)
			s.Backend.File(path, changed, aMinute, tagV2)
		}
		s.Go("/begun").Aborted().Body(old[:slice]).Fetches(2)
		s.Get("/begun").Miss().Has(tagV2).Body(changed).Fetches(6)

		// With nothing sent yet, the client need not notice.
		expectSpan(s.Client, "/unbegun", changed, slice, slice+10).Has(tagV2).Fetches(3)
		expectSpan(s.Client, "/unbegun", changed, 0, 10).Fetches(4)
	})
}

func TestStaleSlicesAreRevalidatedAsOne(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": 256})
	body := harness.Noise(25, 100*256)
	s.Backend.File("/film", body, aMinute, tagV1)
	s.Get("/film").Miss().Body(body).Fetches(100)
	s.Advance(2 * time.Minute)
	s.Get("/film").CacheStatus("fwd-status=304").Body(body).Fetches(101)

	s.Advance(2 * time.Minute)
	s.Backend.Respond("/film", 503, "down")
	expectSpan(s.Client, "/film", body, 300, 900).Detail("stale").Fetches(102)

	changed := harness.Noise(26, 3*256)
	s.Backend.File("/film", changed, aMinute, tagV2)
	s.Get("/film").Miss().Body(changed).Fetches(105)
}

func TestBackendsThatSliceBadly(t *testing.T) {
	s := harness.Start(t, sliced)
	body, small := harness.Noise(27, 3*slice+100), "a small page"
	strict := func(status int, body string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			var first, last int
			harness.SetHeaders(w, aMinute, tagV1)
			if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); err != nil || last < len(body) {
				serveContent(w, r, body)
			} else if status == http.StatusOK {
				harness.Write(w, status, body)
			} else {
				harness.Write(w, status, "")
			}
		}
	}
	for path, backend := range map[string]struct {
		handler http.HandlerFunc
		body    string
		fetches int
	}{
		"/200-past-the-end":   {strict(200, body), body, 1},
		"/416-past-the-end":   {strict(416, body), body, 5},
		"/416-for-small-file": {strict(416, small), small, 2},
	} {
		s.Backend.Handle(path, backend.handler)
		expectSpan(s.Client, path, backend.body, len(backend.body)-5, len(backend.body))
		s.Get(path).Body(backend.body)
		s.Get(path).Hit().Body(backend.body).Fetches(backend.fetches)
	}

	s.Backend.Page("/ignores-ranges", body, aMinute, tagV1)
	s.Backend.File("/no-validator", body, aMinute)
	s.Backend.File("/small", small, aMinute, tagV1)
	s.Backend.File("/private", body, "Cache-Control: private", tagV1)
	s.Get("/ignores-ranges").Miss().Body(body)
	expectSpan(s.Client, "/ignores-ranges", body, slice, slice+5).Hit().Fetches(1)
	s.Get("/no-validator").Miss().Body(body)
	s.Get("/no-validator").Hit().Body(body).Fetches(2)
	s.Get("/small").Miss().Status(200).Lacks("Content-Range").Body(small)
	s.Get("/small").Hit().Status(200).Body(small).Fetches(1)
	s.Get("/private").Refused(reason.Private).Status(200).Body(body)
	s.Get("/private").Refused(reason.Private).Body(body).Fetches(3)
}

func TestMissingSliceWhileTheBackendFails(t *testing.T) {
	s := harness.Start(t, sliced)
	body := harness.Noise(28, 3*slice)
	s.Backend.File("/film", body, aMinute, tagV1)
	expectSpan(s.Client, "/film", body, 0, slice)
	s.Backend.Respond("/film", 503, strings.Repeat("down ", slice))
	s.Get("/film", span(slice, slice+10)).Status(503)
	s.Go("/film").Aborted().Body(body[:slice])
	s.Backend.File("/film", body, aMinute, tagV1)
	before := s.Backend.Count("/film")
	s.Get("/film").Body(body).Fetches(before + 2)
}

func TestCompressedPagesShareARouteWithSlices(t *testing.T) {
	s := harness.Start(t, sliced, harness.Compress("gzip"), harness.Chain("cache", "gzip"))
	page := strings.Repeat("<p>A paragraph.</p>\n", 2000)
	s.Backend.Page("/page", page, aMinute, "Content-Type: text/html")
	s.Get("/page", "Accept-Encoding: gzip").Miss().Status(200)
	s.Get("/page").Hit().Body(page).Fetches(1)
}

// The store holds a third of the files, so slices are evicted under the readers all the time.
func TestRandomRangesUnderEviction(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": "16k"}, harness.AgentFlags("--max-size", "512k"), harness.SharedStore())
	var files []string
	for i := range 3 {
		files = append(files, harness.Noise(byte(30+i), 500*kb+i*777))
		s.Backend.File(fmt.Sprint("/", i), files[i], aMinute, tagV1)
	}
	var readers sync.WaitGroup
	for seed := range uint64(4) {
		readers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 1))
			for range 40 {
				i := random.IntN(len(files))
				start := random.IntN(len(files[i]))
				end := min(len(files[i]), start+1+random.IntN(60*kb))
				expectSpan(s.Client, fmt.Sprint("/", i), files[i], start, end)
			}
		})
	}
	readers.Wait()
	stats := s.Agent.Stats()
	if fetches := s.Backend.Count("/0") + s.Backend.Count("/1") + s.Backend.Count("/2"); stats.GetEntriesEvicted() == 0 || fetches < 96 {
		t.Errorf("%d evictions and %d fetches: the store was not under pressure", stats.GetEntriesEvicted(), fetches)
	}
}

// offsets is an endless file in which each run of eight bytes is its own offset.
type offsets struct{}

func (offsets) ReadAt(into []byte, at int64) (int, error) {
	for i := range into {
		place := at + int64(i)
		into[i] = byte((place - place%8) >> (8 * (place % 8)))
	}
	return len(into), nil
}

func TestRangesPastFourGiB(t *testing.T) {
	harness.EachTier(t, harness.Config{"sliceSize": "64k"}, func(t *testing.T, s *harness.Scenario) {
		const border, size = 4 << 30, 5<<30 + 100
		s.Backend.Handle("/disc", func(w http.ResponseWriter, r *http.Request) {
			harness.SetHeaders(w, aMinute, tagV1, "Content-Type: video/mp4")
			http.ServeContent(w, r, "", time.Time{}, io.NewSectionReader(offsets{}, 0, size))
		})
		part := func(start, length int64) string {
			data := make([]byte, length)
			_, _ = offsets{}.ReadAt(data, start)
			return string(data)
		}
		const across = "Range: bytes=4294901760-4294967395"
		s.Get("/disc", across).Miss().Has("Content-Range: bytes 4294901760-4294967395/5368709220").Body(part(border-64*kb, 64*kb+100))
		s.Get("/disc", across).Hit().Body(part(border-64*kb, 64*kb+100)).Fetches(2)
		s.Get("/disc", "Range: bytes=-50").Status(206).Body(part(size-50, 50)).Fetches(3)
		expectParts(t, s.Get("/disc", "Range: bytes=4294967290-4294967300,5368709200-").Hit(), part(border-6, 11), part(size-20, 20))
		s.Get("/disc", "Range: bytes=5368709220-").Status(416).Has("Content-Range: bytes */5368709220")
		s.Head("/disc").Hit().Has("Content-Length: 5368709220").Fetches(3)
	})
}
