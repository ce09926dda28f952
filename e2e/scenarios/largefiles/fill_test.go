package largefiles

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestRangesDuringAFill(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	body := harness.Noise(5, 6*mb)
	gate, _ := slowFile(t, s, "/film", body, 3*mb)
	first := s.Go("/film").Expect(body[:3*mb])

	// The first has left the fill's window and comes from the agent; the second is still in it.
	expectSpan(s.Client, "/film", body, 100, 200).CacheStatus("collapsed")
	expectSpan(s.Client, "/film", body, 3*mb-100, 3*mb).CacheStatus("collapsed")
	expectSpan(s.Traefiks[1].Client, "/film", body, 100, 200).CacheStatus("collapsed").Fetches(1)

	for i, traefik := range s.Traefiks {
		expectSpan(traefik.Client, "/film", body, 5*mb, 5*mb+10).Refused(reason.Range).Fetches(2 + i)
	}
	late := s.Go("/film").Expect(body[:3*mb])
	gate.Open()
	first.Wait().Miss().Body(body)
	late.Wait().Body(body)
	s.Get("/film").Hit().Body(body).Fetches(3)
}

func TestFillOutlivesItsClientAndIgnoresItsPace(t *testing.T) {
	s := harness.Start(t, nil)
	body := harness.Noise(6, 24*mb)
	gate, _ := slowFile(t, s, "/left", body, kb)
	s.Go("/left").Expect(body[:kb]).Cancel()
	gate.Open()
	s.Agent.AwaitEntries(1)
	s.Get("/left").Body(body).Fetches(1)

	// This client reads nothing, and the body is larger than any socket's buffers.
	s.Backend.File("/stalled", body, aMinute, tagV1)
	stalled, err := s.RoundTrip(s.Request(http.MethodGet, "/stalled", nil))
	harness.Must(t, err)
	defer stalled.Body.Close()
	s.Agent.AwaitEntries(2)
	if got, err := io.ReadAll(stalled.Body); err != nil || string(got) != body {
		t.Errorf("the stalled client got %d bytes and %v, want the body", len(got), err)
	}
	s.Backend.Fetches("/stalled", 1)
}

func TestBackgroundFillCriteria(t *testing.T) {
	file := filepath.Join(harness.TempDir(t), "criteria")
	harness.Must(t, os.WriteFile(file, []byte("exclude User-Agent *\r\ninclude User-Agent Player\r\n"), 0o600))
	s := harness.Start(t, expecting(harness.Config{"backgroundFill": harness.Config{"criteriaFile": file}}))
	body := harness.Noise(7, 2*mb)

	s.Backend.File("/excluded", body, aMinute, tagV1)
	expectSpan(s.With("User-Agent: Scanner"), "/excluded", body, 0, 10).Refused(reason.Range)
	expectRangesAsked(t, s, "/excluded", "bytes=0-9")

	s.Backend.File("/included", body, aMinute, tagV1)
	expectSpan(s.With("User-Agent: Player/1.0"), "/included", body, 0, 10).Miss()
	s.Agent.AwaitEntries(1)
	expectRangesAsked(t, s, "/included", "")

	s.Reconfigure(expecting(harness.Config{"backgroundFill": harness.Config{"criteria": []string{"exclude Content-Length >1000000"}}}))
	_, cut := slowFile(t, s, "/large", body, kb)
	expectSpan(s.Client, "/large", body, 0, 10).Fetches(1)
	harness.Eventually(t, "the excluded fill to end with its client", closed(cut))
}

func TestBackgroundFillSwitches(t *testing.T) {
	s := harness.Start(t, expecting(harness.Config{"backgroundFill": harness.Config{"rangeRequestOnly": true}}))
	body := harness.Noise(8, 2*mb)
	_, cut := slowFile(t, s, "/plain", body, kb)
	s.Go("/plain").Expect(body[:kb]).Cancel()
	harness.Eventually(t, "the plain request's fill to end with its client", closed(cut))
	gate, _ := slowFile(t, s, "/ranged", body, kb)
	expectSpan(s.Client, "/ranged", body, 0, 10).Miss()
	gate.Open()
	s.Agent.AwaitEntries(1)
	s.Backend.Fetches("/ranged", 1)

	for path, fill := range map[string]harness.Config{"/a": {"cacheRangeRequests": false}, "/b": {"enabled": false}} {
		s.Reconfigure(expecting(harness.Config{"backgroundFill": fill}))
		s.Backend.File(path, body, aMinute, tagV1)
		expectSpan(s.Client, path, body, 0, 10).Refused(reason.Range)
		s.Get(path).Miss().Body(body)
		expectSpan(s.Client, path, body, 0, 10).Hit()
		expectRangesAsked(t, s, path, "bytes=0-9", "")
	}
}

func TestFillsAreCapped(t *testing.T) {
	s := harness.Start(t, expecting(harness.Config{"maxFills": 2, "backgroundFill": harness.Config{"maxConcurrent": 1}}))
	body := harness.Noise(9, 200*kb)
	first, _ := slowFile(t, s, "/first", body, kb)
	_, cut := slowFile(t, s, "/second", body, kb)
	expectSpan(s.Client, "/first", body, 0, 10).Miss()
	second := s.Go("/second").Expect(body[:kb])

	s.Backend.File("/third", body, aMinute)
	s.Get("/third").Refused(reason.Busy).Body(body).Fetches(1)

	second.Cancel()
	harness.Eventually(t, "the fill without a background slot to end", closed(cut))
	first.Open()
	s.Agent.AwaitEntries(1)
	s.Get("/third").Miss().Fetches(2)
}

func TestLockTimeoutZeroForwardsOtherRanges(t *testing.T) {
	s := harness.Start(t, expecting(harness.Config{"lock": harness.Config{"timeout": 0}}))
	body := harness.Noise(10, 200*kb)
	s.Backend.File("/file", body, aMinute, tagV1)
	gate := s.Backend.Hold("/file")
	first := s.Go("/file", span(0, 10))
	gate.Reached(1)
	s.Backend.Unhold("/file")
	expectSpan(s.Client, "/file", body, 20, 30).Refused(reason.LockTimeout)
	gate.Open()
	first.Wait().Miss().Body(body[:10])
	s.Agent.AwaitEntries(1)
	expectRangesAsked(t, s, "/file", "", "bytes=20-29")
}

func TestBodyLargerThanTheMemoryTierPassesWhole(t *testing.T) {
	s := harness.Start(t, nil, harness.MemoryOnly())
	body := harness.Noise(11, 5*mb)
	s.Backend.File("/known", body, aMinute)
	s.Get("/known").Refused(reason.TooLarge).Body(body).Fetches(1)

	s.Backend.Handle("/unknown", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, aMinute)
		harness.Send(w, body[:kb])
		harness.Send(w, body[kb:])
	})
	s.Get("/unknown").Body(body)
	s.Get("/unknown").Body(body).Fetches(2)
}
