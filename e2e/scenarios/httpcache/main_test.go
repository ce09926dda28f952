// Package httpcache holds the scenarios of a backend that speaks only standard HTTP.
package httpcache

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	// Ten minutes outlast any real time that a scenario takes.
	fresh   = "Cache-Control: max-age=600"
	expired = 601 * time.Second
)

func TestMain(m *testing.M) { harness.Main(m) }

// patient keeps a loaded machine from passing for a slow backend.
func patient() harness.Config {
	return harness.Config{"lock": harness.Config{"timeout": "10m", "age": "10m"}}
}

// inTurn gives the nth request to the nth handler, and all later ones to the last.
func inTurn(handlers ...http.HandlerFunc) http.HandlerFunc {
	var served atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) {
		handlers[min(int(served.Add(1)), len(handlers))-1](w, r)
	}
}

func reply(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { harness.Write(w, status, body, headers...) }
}

func after(gate *harness.Gate, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		gate.Wait()
		handler(w, r)
	}
}

// queued returns once the requests have been sent and a later one has been through the cache and
// back. That makes it likely that they are waiting; scenarios must also hold if one comes late.
func queued(client *harness.Client, crowd ...*harness.Pending) []*harness.Pending {
	for _, pending := range crowd {
		pending.Sent()
	}
	client.Get("/nothing-here")
	return crowd
}

// wave sends a crowd to each Traefik of the scenario.
func wave(s *harness.Scenario, count int, target string, headers ...string) []*harness.Pending {
	var all []*harness.Pending
	for _, traefik := range s.Traefiks {
		all = append(all, queued(traefik.Client, traefik.Crowd(count, target, headers...)...)...)
	}
	return all
}

// eachTopology runs a scenario where the plugin alone elects a leader, and where the agent does.
func eachTopology(t *testing.T, config harness.Config, scenario func(*testing.T, *harness.Scenario), options ...harness.Option) {
	t.Helper()
	t.Parallel()
	t.Run("memory only", func(t *testing.T) { scenario(t, harness.Start(t, config, harness.MemoryOnly())) })
	t.Run("two Traefiks", func(t *testing.T) { scenario(t, harness.Start(t, config, append(options, harness.Traefiks(2))...)) })
}

// steps runs named checks, one after another, on one set-up: starting one costs far more than a check.
func steps(t *testing.T, s *harness.Scenario, checks ...step) {
	t.Helper()
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) {
			own := *s
			own.Client = s.In(t)
			check.run(t, &own)
		})
	}
}

type step struct {
	name string
	run  func(*testing.T, *harness.Scenario)
}

func backendSaw(t *testing.T, s *harness.Scenario, path, name, want string) {
	t.Helper()
	if got := s.Backend.Last(path).Header.Get(name); got != want {
		t.Errorf("the backend got %s: %q for %s, want %q", name, got, path, want)
	}
}

// awaitHit repeats a request until a fresh entry with this body answers it.
func awaitHit(t *testing.T, s *harness.Scenario, target, body string) *harness.Reply {
	t.Helper()
	var last *harness.Reply
	harness.Eventually(t, target+" is a fresh hit", func() bool {
		last = s.Get(target)
		return last.Text == body && last.Says("hit") && !last.Says("detail=stale")
	})
	return last
}
