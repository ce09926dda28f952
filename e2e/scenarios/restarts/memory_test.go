package restarts

import (
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

var ends = map[string]func(*harness.Agent){"stopped": (*harness.Agent).Stop, "killed": (*harness.Agent).Kill}

func TestOnlyTraefikServesItsMemoryThroughARestart(t *testing.T) {
	t.Parallel()
	for name, end := range ends {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil)
			storePage(s)
			end(s.Agent)
			// Past the lease, and past what a Traefik with company would get.
			for began := time.Now(); time.Since(began) < 2*lease && !t.Failed(); time.Sleep(100 * time.Millisecond) {
				s.Get("/page").Hit().Detail("memory")
			}
			s.Agent.Start()
			s.Get("/page").Hit().Fetches(1)
		})
	}
}

func TestNewAgentsPurgeWaitsForATraefikThatServesItsMemory(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	storePage(s)
	s.Agent.Stop()
	awaitLoss(t, s.Traefik)
	s.Get("/page").Hit()

	s.Traefik.Suspend()
	harness.Must(t, s.Agent.Agent.Start())
	s.Backend.Page("/page", "new", hour)
	s.Agent.CLI("purge", "--tag", "page")
	request := s.Go("/page").Sent()
	s.Traefik.Resume()
	request.Wait().Body("new").Fetches(2)
}

func TestEntriesStandInForAFailingBackendWhileTheAgentIsAway(t *testing.T) {
	// A frozen agent may be answering purges, for all that Traefik knows, so the lease is not renewed.
	s := harness.Start(t, harness.Config{"staleIfError": "1h", "staleWhileRevalidate": "1h", "staleWhileUpdating": "1h"}, harness.OwnProcess())
	storePage(s)
	s.Agent.Freeze()
	defer s.Agent.Thaw()
	awaitLoss(t, s.Traefik)

	s.Backend.Respond("/page", 503, "down")
	s.Get("/page").Status(200).Body("old").Fetches(2)

	// With a backend that works, not even a request that has to wait gets the old page.
	s.Backend.Page("/page", "new", hour)
	gate := s.Backend.Hold("/page")
	first := s.Go("/page")
	gate.Reached(1)
	second := s.Go("/page").Sent()
	gate.Open()
	first.Wait().Body("new")
	second.Wait().Body("new").Fetches(3)

	s.Backend.Respond("/page", 503, "down")
	s.Advance(90 * time.Minute)
	s.Get("/page").Status(200).Body("new").Fetches(4)
	s.Advance(time.Hour)
	s.Get("/page").Status(503).Fetches(5)
}

func TestQueuedPurgeIsFinalOnTheOtherTraefik(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	editor, other := s.Traefiks[0], s.Traefiks[1]
	storePage(s)
	other.Get("/page").Hit()
	s.Agent.Kill()

	edit(s, editor)
	other.Get("/page").Body("new").Fetches(2)
}

func TestNoTraefikReadsWhatAnotherStillHasToPurge(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	editor, other := s.Traefiks[0], s.Traefiks[1]
	storePage(s)
	s.Agent.Stop()
	edit(s, editor)

	// The editor's Traefik comes back second.
	editor.Suspend()
	harness.Must(t, s.Agent.Agent.Start())
	time.AfterFunc(700*time.Millisecond, editor.Resume)
	fetches := 1
	harness.Eventually(t, "both are attached", func() bool {
		fetches++
		other.Get("/page").Body("new").Fetches(fetches)
		return s.Agent.Stats().GetWatchers() == 2
	})
	other.Get("/page").Body("new")
}
