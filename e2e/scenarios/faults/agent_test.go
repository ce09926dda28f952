package faults

import (
	"math/rand/v2"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// These have one Traefik: while the agent is away, a purge cannot reach a second one.

func TestAgentKilledAtRandom(t *testing.T) {
	kills := 3
	if harness.RealTraefik() {
		kills = 50 // each way, so 100 in all
	}
	eachWay(t, socket, config(), func(t *testing.T, s *harness.Scenario) {
		st, r := newStorm(t, s), rand.New(rand.NewPCG(1, 2))
		st.awaitDiskHits()
		for range kills {
			st.await("more reads", &st.reads, r.IntN(16))
			s.Agent.Kill()
			st.await("reads without the agent", &st.reads, r.IntN(2)*r.IntN(16))
			// Some kills fall while the plugin attaches and replays its purges.
			harness.Must(t, s.Agent.Agent.Start())
			if r.IntN(4) > 0 {
				st.await("a hit from the disk", &st.diskHits, 1)
			}
		}
		s.Agent.Restart()
		st.finish()
	})
}

func TestAgentFrozen(t *testing.T) {
	impatient := config()
	impatient["agentTimeout"] = "1s"
	eachWay(t, socket, impatient, func(t *testing.T, s *harness.Scenario) {
		st := newStorm(t, s)
		st.awaitDiskHits()
		s.Agent.Freeze()
		defer s.Agent.Thaw()
		st.endure(200)
		s.Agent.Thaw()
		st.finish()
	})
}

func TestStoreIsWarmAfterAKill(t *testing.T) {
	eachWay(t, socket, config(), func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/kept", harness.Public)
		s.Backend.Counter("/purged", harness.Public, "X-LiteSpeed-Tag: t")
		s.Get("/kept").Miss()
		s.Get("/purged").Miss()
		s.Agent.AwaitEntries(2)
		s.Purge("tag=t").Has("X-LiteSpeed-Purge-OK: 1")
		s.Agent.Kill()
		s.Traefik.Kill()
		s.Agent.Start()
		s.Traefik.Restart()
		s.Get("/kept").Hit().Detail("disk").Body("1").Fetches(1)
		s.Get("/purged").Miss().Body("2").Fetches(2)
	})
}
