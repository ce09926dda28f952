package restarts

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// relay passes TCP to the agent. The connections that exist at silence lose all bytes, and stay open.
type relay struct {
	net.Listener
	era         atomic.Int64
	connections atomic.Int64
}

type lossy struct {
	io.Writer
	relay *relay
	era   int64
}

func (l lossy) Write(data []byte) (int, error) {
	if l.relay.era.Load() > l.era {
		return len(data), nil
	}
	return l.Writer.Write(data)
}

// startRelay can spare the first connection, which is that of the watch stream.
func startRelay(t *testing.T, target string, sparesWatch bool) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	r := &relay{Listener: listener}
	t.Cleanup(func() { _ = r.Close() })
	go func() {
		for near, err := r.Accept(); err == nil; near, err = r.Accept() {
			far, err := net.Dial("tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			era := r.era.Load()
			if r.connections.Add(1) == 1 && sparesWatch {
				era = math.MaxInt64
			}
			go func() { _, _ = io.Copy(lossy{far, r, era}, near) }()
			go func() { _, _ = io.Copy(lossy{near, r, era}, far) }()
		}
	}()
	return r
}

func (r *relay) silence() { r.era.Add(1) }

func TestSilentConnectionIsReplacedUnderTraffic(t *testing.T) {
	s := harness.Start(t, nil, harness.AgentTCP("token"))
	r := startRelay(t, s.Agent.Address, false)
	s.Reconfigure(harness.Config{"agent": r.Addr().String(), "agentTimeout": "1s", "memory": 0})
	s.Backend.Page("/page", "page", hour)
	s.Backend.Page("/any", "any", hour)
	hits := func() bool { return s.Get("/page").Body("page").Says("hit") }
	harness.Eventually(t, "a hit", hits)

	var over atomic.Bool
	done := make(chan bool)
	for visitor := range 4 {
		go func() {
			for n := 0; !over.Load(); n++ {
				s.Get(fmt.Sprint("/any?", visitor, "-", n)).Status(200)
				time.Sleep(100 * time.Millisecond)
			}
			done <- true
		}()
	}
	r.silence()
	harness.Eventually(t, "a hit over a new connection", hits)
	over.Store(true)
	for range 4 {
		<-done
	}
	fetches := s.Backend.Count("/page")
	s.Get("/page").Hit().Fetches(fetches)
}

// A firewall forgets idle connections, but not that of the watch stream, which is never idle.
func TestOneSilentConnectionDiscardsTheIdleOnes(t *testing.T) {
	const crowd = 8
	s := harness.Start(t, nil, harness.AgentTCP("token"), harness.LongLease())
	r := startRelay(t, s.Agent.Address, true)
	s.Reconfigure(harness.Config{"agent": r.Addr().String(), "agentTimeout": "2s", "memory": 0})
	s.Backend.Page("*", "page", hour)
	for i := range crowd {
		s.AwaitHit(fmt.Sprint("/", i))
	}

	// Lookups that wait together take a connection each.
	s.Agent.Freeze()
	var waiting []*harness.Pending
	for i := range crowd {
		waiting = append(waiting, s.Go(fmt.Sprint("/", i)))
	}
	harness.Eventually(t, "each has a connection", func() bool { return r.connections.Load() > crowd })
	s.Agent.Thaw()
	for _, request := range waiting {
		request.Wait().Body("page")
	}

	r.silence()
	s.Get("/first").Miss()
	fetches := s.Backend.Count("*")
	for i := range crowd {
		s.Get(fmt.Sprint("/", i)).Hit().TotalFetches(fetches)
	}
}

// With a lease of ten minutes, a POST that waited for the other Traefik would never return.
func TestOrdinaryPostDoesNotWaitForAnotherTraefik(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		timeout string
		fault   func(*harness.Traefik)
	}{"frozen": {"1s", (*harness.Traefik).Suspend}, "gone": {"10m", (*harness.Traefik).Kill}} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"agentTimeout": c.timeout}, harness.Traefiks(2), harness.LongLease())
			s.Backend.Counter("/", "Cache-Control: max-age=3600")
			s.Get("/").Miss()
			s.Agent.AwaitEntries(1)
			c.fault(s.Traefiks[1])
			s.Post("/", "").Status(200).Fetches(2)
			s.Get("/").Miss().Fetches(3)
		})
	}
}

func TestOrdinaryPostDoesNotWaitForAFrozenAgent(t *testing.T) {
	s := harness.Start(t, harness.Config{"agentTimeout": "1s"}, harness.LongLease())
	s.Backend.Counter("/", "Cache-Control: max-age=3600")
	s.Get("/").Miss()
	s.Agent.AwaitEntries(1)
	s.Agent.Freeze()
	s.Post("/", "").Status(200).Fetches(2)
	if strings.Contains(s.Traefik.Log(), "did not reach the agent") {
		t.Error("the POST has waited for its purge to fail")
	}
	request := s.Go("/").Sent()
	s.Agent.Thaw()
	request.Wait().Body("3").Fetches(3)
}

func TestStatsNameEachPluginAndItsClock(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	type listed struct {
		Hostname, Version, Build string
		ClockSkewSeconds         int64
	}
	attached := func() listed {
		var stats struct{ Attached []listed }
		harness.Must(t, json.Unmarshal([]byte(s.Agent.CLI("stats", "--json")), &stats))
		return append(stats.Attached, listed{})[0]
	}
	hostname, _ := os.Hostname()
	plugin, build := attached(), "interpreted"
	if harness.Compiled() {
		build = "compiled"
	}
	if plugin.Hostname != hostname || plugin.Version == "unknown" || plugin.Build != build || plugin.ClockSkewSeconds != 0 {
		t.Errorf("the plugin is listed as %+v", plugin)
	}

	s.Advance(time.Hour)
	s.Traefik.AwaitLog("clock is +3")
	harness.Eventually(t, "the agent knows of the skew", func() bool { return attached().ClockSkewSeconds >= 3599 })
	if text := s.Agent.CLI("stats"); !strings.Contains(text, build+" build; its clock is ") || !strings.Contains(s.Agent.Log(), "clock differs") {
		t.Errorf("the skew is missing from the agent's log or from:\n%s", text)
	}
}
