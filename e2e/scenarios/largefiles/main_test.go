// Package largefiles holds the scenarios of ranges, background fills and slices.
package largefiles

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	kb = 1 << 10
	mb = 1 << 20

	aMinute = "Cache-Control: max-age=60"
	tagV1   = `ETag: "v1"`
	tagV2   = `ETag: "v2"`
)

func TestMain(m *testing.M) { harness.Main(m) }

// expecting adds a rule, which lets the cache turn even the first request for a range into a fill.
func expecting(config harness.Config) harness.Config {
	config["rules"] = []harness.Config{{"ttl": "1m"}}
	return config
}

// span is a Range header for the bytes from start up to, but not including, end.
func span(start, end int) string {
	return fmt.Sprintf("Range: bytes=%d-%d", start, end-1)
}

func expectSpan(s *harness.Client, path, body string, start, end int) *harness.Reply {
	return s.Get(path, span(start, end)).Status(http.StatusPartialContent).Body(body[start:end]).
		Has(fmt.Sprintf("Content-Range: bytes %d-%d/%d", start, end-1, len(body)))
}

// rangesAsked returns the Range headers that the backend has had for a path, sorted.
func rangesAsked(s *harness.Scenario, path string) []string {
	var asked []string
	for _, request := range s.Backend.Requests(path) {
		asked = append(asked, request.Header.Get("Range"))
	}
	slices.Sort(asked)
	return asked
}

func expectRangesAsked(t *testing.T, s *harness.Scenario, path string, want ...string) {
	t.Helper()
	slices.Sort(want)
	if got := rangesAsked(s, path); !slices.Equal(got, want) {
		t.Errorf("the backend was asked for %q of %s, want %q", got, path, want)
	}
}

// slowFile sends the start of a whole body and the rest once the gate opens. Ranges are served at once.
// cut is closed if the cache hangs up first.
func slowFile(t *testing.T, s *harness.Scenario, path, body string, start int) (gate *harness.Gate, cut chan struct{}) {
	gate, cut = harness.NewGate(t), make(chan struct{})
	s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		harness.SetHeaders(w, aMinute, tagV1, "Content-Type: video/mp4")
		if r.Header.Get("Range") != "" {
			serveContent(w, r, body)
			return
		}
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		harness.Send(w, body[:start])
		opened := make(chan struct{})
		go func() {
			gate.Wait()
			close(opened)
		}()
		select {
		case <-opened:
			harness.Send(w, body[start:])
		case <-r.Context().Done():
			close(cut)
		}
	})
	return gate, cut
}

func closed(signal chan struct{}) func() bool {
	return func() bool {
		select {
		case <-signal:
			return true
		default:
			return false
		}
	}
}
