package httpcache

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// With one of each slot, and waits that never time out, whatever a disturbed fetch leaked would keep the next
// one from being stored, or hold it for good. The second Traefik would wait for a claim that was left.
func TestDisturbedFetchLeavesNothingHeld(t *testing.T) {
	settings := func(rules int) harness.Config {
		config := patient()
		config["maxFills"], config["maxFetches"], config["backgroundFill"] = 1, 1, harness.Config{"maxConcurrent": 1}
		var list []harness.Config
		for i := range rules {
			list = append(list, harness.Config{"name": fmt.Sprint("rule", i), "if": "PathPrefix(`/other`)"})
		}
		config["rules"] = list
		return config
	}
	s := harness.Start(t, settings(1), harness.Traefiks(2))
	rules := 1
	for _, state := range []string{"miss", "start", "headers", "revalidate", "store", "relay", "retry", "error"} {
		for _, kind := range []string{"panic", "cancel", "reload"} {
			path := "/" + state + "/" + kind
			headers := leadTo(s, state, path)
			if gate := harness.NewGate(t); kind == "panic" {
				if got := s.Go(path, append(headers, harness.PanicAt(state))...).Result(); got.Err == nil && got.Code == 200 && got.Text == "" {
					t.Errorf("%s: the visitor got an empty 200", path)
				}
			} else {
				pending := s.Go(path, append(headers, s.PauseAt(state, gate))...)
				gate.Reached(1)
				if kind == "cancel" {
					pending.Cancel()
				} else {
					rules++
					s.Reconfigure(settings(rules))
				}
				gate.Open()
				if got := pending.Result(); kind == "reload" && got.Err != nil {
					t.Errorf("%s: %v", path, got.Err)
				}
			}
			s.Backend.Page(path, "after", fresh)
			for _, traefik := range []*harness.Traefik{s.Traefiks[1], s.Traefiks[0]} {
				harness.Eventually(t, path+" is stored again", func() bool {
					traefik.Do("PURGE", path, "")
					return traefik.Get(path).Says("stored")
				})
			}
		}
	}
}

// leadTo prepares a path so that its next request, with the returned headers, comes to a state.
func leadTo(s *harness.Scenario, state, path string) []string {
	s.Backend.File(path, "page", fresh, etag)
	switch state {
	case "revalidate", "error":
		s.Get(path)
		s.Advance(expired)
		if state == "error" {
			s.Backend.Respond(path, http.StatusServiceUnavailable, "down")
		}
	case "relay":
		s.Backend.Page(path, "page", "Cache-Control: no-store")
	case "retry":
		s.Backend.File(path, "page", fresh, `Surrogate-Control: content="ESI/1.0"`)
		return []string{"Range: bytes=0-1"}
	}
	return nil
}
