package faults

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The agent keeps up to this many finished bodies open for slow readers.
const lingeringBodies = 128

func agentUsage(t *testing.T, admin *harness.Client) harness.Usage {
	metrics := admin.Get("/metrics", "Host: localhost").Status(200).Text
	value := func(name string) int64 {
		_, rest, _ := strings.Cut(metrics, "\n"+name+" ")
		line, _, _ := strings.Cut(rest, "\n")
		number, err := strconv.ParseFloat(line, 64)
		harness.Must(t, err)
		return int64(number)
	}
	// The goal of the next collection follows the live heap, whatever garbage there is just now.
	return harness.Usage{
		Goroutines: value("go_goroutines"), Descriptors: value("process_open_fds"), HeapBytes: value("go_memstats_next_gc_bytes"),
	}
}

func staysFlat(t *testing.T, name string, before, slack harness.Usage, measure func() harness.Usage) {
	t.Helper()
	var now harness.Usage
	flat := stack.Poll(func() bool {
		now = measure()
		return now.Goroutines <= before.Goroutines+slack.Goroutines &&
			now.Descriptors <= before.Descriptors+slack.Descriptors && now.HeapBytes <= before.HeapBytes+slack.HeapBytes
	})
	report := fmt.Sprintf("%s went from %+v to %+v", name, before, now)
	if !flat {
		t.Fatal(report)
	}
	t.Log(report)
}

func TestNothingGrowsUnderAStorm(t *testing.T) {
	reads := 750
	if harness.RealTraefik() {
		reads = 4000
	}
	address := harness.FreeAddress()
	s := harness.Start(t, config(), harness.OwnProcess(), harness.AgentFlags("--admin", address, "--max-size", "8m"))
	admin := harness.NewClient(t, address)
	st := newStorm(t, s)
	st.endure(250)
	st.pause()
	traefik, agent := s.Traefik.Usage(), agentUsage(t, admin)

	st.resume()
	for round := range reads / 250 {
		st.endure(250)
		// A Traefik that reloads and clients that leave take paths of their own.
		if round%5 == 0 {
			s.Reload()
		}
		for range 10 {
			leaver := s.Go(st.documents[0].path())
			leaver.Head()
			leaver.Cancel()
		}
	}
	st.finish()
	staysFlat(t, "Traefik", traefik, harness.Usage{Goroutines: 30, Descriptors: 15, HeapBytes: 16 << 20}, s.Traefik.Usage)
	staysFlat(t, "the agent", agent, harness.Usage{Goroutines: 15, Descriptors: 15 + lingeringBodies, HeapBytes: 24 << 20},
		func() harness.Usage { return agentUsage(t, admin) })
}
