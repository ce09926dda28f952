package restarts

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The agent is well in these tests, so nothing that it has stored may reach the backend.

func TestPausedTraefikKeepsItsPagesAndMissesNoPurge(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	storePage(s)
	s.Backend.Page("/kept", "kept", hour)
	s.Get("/kept").Miss()
	s.Agent.AwaitEntries(2)
	for range 2 {
		s.Get("/page").Hit()
		s.Get("/kept").Hit()
	}

	s.Traefik.Suspend()
	s.Backend.Page("/page", "new", hour)
	s.Agent.CLI("purge", "--tag", "page") // It returns when the lease has run out.
	kept, purged := s.Go("/kept").Sent(), s.Go("/page").Sent()
	s.Traefik.Resume()
	kept.Wait().Hit().Fetches(1)
	purged.Wait().Body("new").Fetches(2)
	s.Get("/kept").Hit().Detail("memory")
}

func TestFetchThatAPauseInterruptsIsStillStored(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	s.Backend.Page("/slow", "slow", hour)
	gate := s.Backend.Hold("/slow")
	first := s.Go("/slow")
	gate.Reached(1)
	s.Traefik.Suspend()
	gate.Open()
	s.Agent.CLI("purge", "--tag", "unrelated")
	s.Traefik.Resume()
	first.Wait().Body("slow")
	s.Get("/slow").Hit().Fetches(1)
}

func TestPurgesThatMatchNothingKeepTheLease(t *testing.T) {
	const pages = 300
	s := harness.Start(t, nil, harness.OwnProcess())
	s.Backend.Page("*", "page", hour)
	for i := range pages {
		s.Get(fmt.Sprint("/", i))
	}
	s.Agent.AwaitEntries(pages)
	purge := []string{"purge"}
	for i := range 2500 {
		purge = append(purge, "--prefix", fmt.Sprint("/gone-", i, "/"))
	}
	s.Agent.CLI(purge...)
	for i := range pages {
		s.Get(fmt.Sprint("/", i)).Hit()
	}
	s.Get("/0").Hit().TotalFetches(pages)
	if log := s.Traefik.Log(); strings.Contains(log, "memory only") {
		t.Errorf("Traefik has lost its agent:\n%s", log)
	}
}

func TestLoadingAgentRenewsLeasesAndTakesPurges(t *testing.T) {
	// With company, a Traefik trusts its memory for only five seconds without an agent.
	s := harness.Start(t, nil, harness.Traefiks(2))
	storePage(s)
	s.Backend.Page("/kept", "kept", hour)
	s.Get("/kept").Miss()
	s.Agent.AwaitEntries(2)
	for _, traefik := range s.Traefiks {
		traefik.Get("/page").Hit()
		traefik.Get("/kept").Hit()
	}
	s.Agent.Kill()
	s.Agent.Flags = []string{"--test-hold-load"}
	harness.Must(t, s.Agent.Agent.Start())
	for began := time.Now(); time.Since(began) < 2*lease && !t.Failed(); time.Sleep(100 * time.Millisecond) {
		s.Get("/kept").Hit().Fetches(1)
	}
	for command, want := range map[string]string{"stats": "still loading", "purge --tag unrelated": "without counting"} {
		if text := s.Agent.CLI(strings.Fields(command)...); !strings.Contains(text, want) {
			t.Errorf("lscache %s does not say that the store is loading:\n%s", command, text)
		}
	}
	edit(s, s.Traefiks[0])
	s.Traefiks[1].Get("/page").Body("new").Fetches(2)

	// The purge has returned, so it outlasts an agent that never finishes loading.
	s.Agent.Kill()
	harness.Must(t, s.Agent.Agent.Start())
	s.Agent.Signal(syscall.SIGUSR1)
	s.Agent.AwaitPlugins()
	s.Get("/page").Body("new").Fetches(3)
	s.Get("/kept").Hit().Fetches(1)
}
