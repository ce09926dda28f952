package scenarios

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The tests here hold the third promise, that the cache never takes the site down, and the second
// for the time that the agent is away.

// awaitAgentInUse waits until a new page gets into the store, which the plugin allows only once it
// has delivered its queued purges.
func awaitAgentInUse(t *testing.T, s *harness.Scenario) {
	t.Helper()
	stored, probes := s.Agent.Stats().GetEntriesStored(), 0
	s.Backend.Page("/probe", "probe", harness.Public)
	harness.Eventually(t, "the plugin uses the agent", func() bool {
		probes++
		s.Get(fmt.Sprint("/probe?", stored, "-", probes))
		return s.Agent.Stats().GetEntriesStored() > stored
	})
}

var outages = map[string]struct{ begin, end func(*harness.Agent) }{
	"killed":  {(*harness.Agent).Kill, (*harness.Agent).Start},
	"stopped": {(*harness.Agent).Stop, (*harness.Agent).Start},
	"frozen":  {(*harness.Agent).Freeze, (*harness.Agent).Thaw},
}

func TestSiteWorksAndPurgesHoldWhileTheAgentIsAway(t *testing.T) {
	t.Parallel()
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil, harness.LongTimeout())
			large := harness.Noise(1, 3<<20)
			s.Backend.Page("/edited", "old", harness.Public, tagged)
			s.Backend.Page("/large", large, harness.Public)
			s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: page")
			s.Backend.Page("/cold", "cold", harness.Public)
			s.Get("/edited").Miss()
			s.Get("/large").Miss()
			s.Agent.AwaitEntries(2)
			s.Reconfigure(harness.Config{"agentTimeout": "1s"})
			awaitAgentInUse(t, s)

			outage.begin(s.Agent)
			s.Get("/large").Status(200).Body(large)
			s.Get("/cold").Status(200).Body("cold")
			s.Backend.Page("/edited", "new", harness.Public, tagged)
			s.Post("/edit", "").Status(200).Body("saved")
			s.Get("/edited").Body("new").Fetches(2)

			// From here the backend stores nothing, so a wrong answer can only be the agent's old copy.
			s.Backend.Page("/edited", "new", harness.NoCache)
			outage.end(s.Agent)
			s.Get("/edited").Body("new")
			awaitAgentInUse(t, s)
			s.Get("/edited").Body("new")
			s.Traefik.Restart()
			s.Get("/edited").Body("new")
		})
	}
}

func TestAgentLostInTheMiddleOfAFill(t *testing.T) {
	t.Parallel()
	for name, outage := range outages {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"agentTimeout": "1s"})
			gate, first, rest := harness.NewGate(t), harness.Noise(1, 2<<20), harness.Noise(2, 12<<20)
			s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
				harness.SetHeaders(w, harness.Public, "Content-Type: video/mp4")
				harness.Send(w, first)
				gate.Wait()
				harness.Send(w, rest)
			})
			fill := s.Go("/").Expect(first)
			outage.begin(s.Agent)
			gate.Open()
			fill.Wait().Body(first + rest).Fetches(1)

			outage.end(s.Agent)
			awaitAgentInUse(t, s)
			s.Get("/").Body(first + rest)
		})
	}
}

func TestTraefikStartsBeforeTheAgent(t *testing.T) {
	s := harness.Start(t, nil, harness.AgentDown())
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Status(200).Body("1")

	// Without a lease an entry is trusted for five seconds at most.
	s.Advance(6 * time.Second)
	s.Get("/").Body("2").Fetches(2)

	s.Agent.Start()
	awaitAgentInUse(t, s)
}

func TestMorePurgesThanTheQueueHoldsClearTheSite(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/first", harness.Public, "X-LiteSpeed-Tag: 0-0")
	s.Backend.Counter("/last", harness.Public, "X-LiteSpeed-Tag: 1199-9")
	s.Get("/first").Miss()
	s.Get("/last").Miss()
	s.Get("/last", "Host: other.test").Miss()
	s.Agent.AwaitEntries(3)
	s.Agent.Stop()

	s.Backend.Handle("/edit", func(w http.ResponseWriter, r *http.Request) {
		for tag := range 10 {
			w.Header().Add("X-LiteSpeed-Purge", fmt.Sprint(r.URL.RawQuery, "-", tag))
		}
	})
	for edit := range 1200 {
		s.Get(fmt.Sprint("/edit?", edit)).Status(200)
	}
	s.Agent.Start()
	awaitAgentInUse(t, s)

	s.Get("/last", "Host: other.test").Hit()
	s.Get("/first").Miss().Fetches(2)
	s.Get("/last").Miss().Fetches(3)
}

func TestFullStoreStillServesEveryPage(t *testing.T) {
	const pages, size, store = 80, 256 << 10, 2 << 20
	s := harness.Start(t, harness.Config{"memory": 0}, harness.AgentFlags("--max-size", fmt.Sprint(store)))
	for page := range pages {
		s.Backend.Page(fmt.Sprint("/", page), harness.Noise(byte(page), size), harness.Public, "Content-Type: image/png")
	}
	for range 2 {
		for page := range pages {
			s.Get(fmt.Sprint("/", page)).Status(200).Body(harness.Noise(byte(page), size))
		}
	}
	harness.Eventually(t, "the store is within its size", func() bool { return s.Agent.Stats().GetBytes() <= store })
	if fetches := s.Backend.Count("*"); fetches <= pages {
		t.Errorf("the backend had %d requests, so nothing was evicted", fetches)
	}
}
