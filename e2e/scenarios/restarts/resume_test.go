package restarts

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestDownloadGoesOnFromTheBackendWhenTheAgentStaysAway(t *testing.T) {
	t.Parallel()
	changed := "x" + film[1:]
	for name, c := range map[string]struct {
		before, after string // the ETag
		body          string
		fromStart     bool
	}{
		"by range":                     {`"1"`, `"1"`, film, false},
		"without a validator":          {"", "", film, true},
		"changed":                      {`"1"`, `"2"`, changed, false},
		"changed, without a validator": {"", "", changed, true},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil)
			serve := func(body, etag string) {
				s.Backend.Handle("/film", func(w http.ResponseWriter, r *http.Request) {
					harness.SetHeaders(w, hour, video)
					if etag != "" {
						w.Header().Set("ETag", etag)
					}
					http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
				})
			}
			serve(film, c.before)
			s.Get("/film").Miss()
			s.Agent.AwaitEntries(1)
			download := s.Go("/film").Expect(film[:mb])
			s.Agent.Kill()
			serve(c.body, c.after)
			if c.body == film {
				download.Wait().Body(film).Fetches(2)
			} else {
				download.Aborted().Fetches(2)
			}
			if asked := s.Backend.Last("/film").Header.Get("Range"); asked == "" || strings.HasPrefix(asked, "bytes=0-") != c.fromStart {
				t.Errorf("the backend was asked for %q", asked)
			}
		})
	}
}

func TestFollowerOfAnotherTraefiksFillOutlivesIt(t *testing.T) {
	t.Parallel()
	body := film[:4*mb]
	for name, fault := range map[string]func(*harness.Scenario){
		"Traefik": func(s *harness.Scenario) { s.Traefiks[0].Kill() },
		"agent":   func(s *harness.Scenario) { s.Agent.Restart() },
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil, harness.Traefiks(2))
			gate := harness.NewGate(t)
			s.Backend.Handle("/film", func(w http.ResponseWriter, r *http.Request) {
				harness.SetHeaders(w, hour, video, `ETag: "1"`)
				if r.Header.Get("Range") != "" {
					http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
					return
				}
				harness.SetHeaders(w, fmt.Sprint("Content-Length: ", len(body)))
				harness.Send(w, body[:mb])
				gate.Wait()
			})
			first := s.Traefiks[0].Go("/film").Expect(body[:mb])
			follower := s.Traefiks[1].Go("/film").Expect(body[:mb])
			fault(s)
			follower.Wait().Body(body).Fetches(2)
			if asked := s.Backend.Last("/film").Header.Get("Range"); asked != fmt.Sprintf("bytes=%d-%d", mb, len(body)-1) {
				t.Errorf("the backend was asked for %q", asked)
			}
			first.Cancel()
		})
	}
}

func TestEntryBornInTheFutureIsNotFresh(t *testing.T) {
	harness.EachTier(t, harness.Config{"staleWhileRevalidate": "1h"}, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public)
		s.Advance(24 * time.Hour)
		s.Get("/").Miss()
		s.Get("/").Hit()
		s.Get("/").Hit()
		s.Advance(-24 * time.Hour)
		s.Get("/").Miss().Body("2")
		s.Get("/").Hit().Fetches(2)
	})
}
