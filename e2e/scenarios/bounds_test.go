package scenarios

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// The tests here hold the fifth promise: memory is bounded.

// expectSettled waits until the process holds no more than it did before, give or take slack.
func expectSettled(t *testing.T, s *harness.Scenario, before, slack harness.Usage) {
	t.Helper()
	s.CloseConnections()
	var now harness.Usage
	settled := stack.Poll(func() bool {
		now = s.Traefik.Usage()
		return now.Goroutines <= before.Goroutines+slack.Goroutines &&
			now.Descriptors <= before.Descriptors+slack.Descriptors &&
			now.HeapBytes <= before.HeapBytes+slack.HeapBytes
	})
	if !settled {
		t.Errorf("Traefik grew from %+v to %+v, which is more than %+v", before, now, slack)
	}
	t.Logf("from %+v to %+v", before, now)
}

func TestReloadsLeakNothing(t *testing.T) {
	s := harness.Start(t, nil, harness.Route("Host(`other.test`)", "cache"), harness.Chain("cache"), harness.OwnProcess())
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	s.Reload()
	before := s.Traefik.Usage()
	agentBefore, _ := s.Agent.Descriptors()

	for range 200 {
		s.Reload()
		s.Get("/").Hit().Body("1")
	}

	s.Get("/").Hit().Detail("memory").Fetches(1)
	expectSettled(t, s, before, harness.Usage{Goroutines: 10, Descriptors: 5, HeapBytes: 8 << 20})
	if now, _ := s.Agent.Descriptors(); now > agentBefore+5 || s.Agent.Stats().GetWatchers() != 1 {
		t.Errorf("the agent went from %d descriptors to %d, and has %d watchers", agentBefore, now, s.Agent.Stats().GetWatchers())
	}
}

func TestChangedSettingsLeakNothing(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	before := s.Traefik.Usage()
	for change := range 50 {
		s.Reconfigure(harness.Config{"memory": fmt.Sprint(10+change, "m"), "maxFills": 1000 + change})
		s.Get("/").Hit().Body("1").Fetches(1)
	}
	expectSettled(t, s, before, harness.Usage{Goroutines: 10, Descriptors: 5, HeapBytes: 8 << 20})
}

func TestFillOutlivesAReload(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public)
	gate := s.Backend.Hold("/")
	fill := s.Go("/")
	gate.Reached(1)
	s.Reload()
	gate.Open()
	fill.Wait().Miss().Body("1")
	s.Get("/").Hit().Fetches(1)
}

// Each flood carries over four times the memory tier in text that differs at every request, so a
// table that kept it all would show.
func TestFloodsStayWithinTheConfiguredMemory(t *testing.T) {
	const (
		memory, store   = 1 << 20, 4 << 20
		requests, crowd = 600, 4
		prelude         = 80      // takes every path once: the interpreter makes a function's types at its first call
		slack           = 2 << 20 // connections, buffers and the tables of fixed size
	)
	t.Parallel()
	distinct := func(i int) string { return fmt.Sprint(i, strings.Repeat("x", 7500)) }
	for name, request := range map[string]func(i int) (target, header string){
		"URLs":             func(i int) (string, string) { return "/public?" + distinct(i), "Accept: */*" },
		"uncacheable URLs": func(i int) (string, string) { return "/uncacheable?" + distinct(i), "Accept: */*" },
		"vary cookies":     func(i int) (string, string) { return "/public", "Cookie: _lscache_vary=" + distinct(i) },
		"sessions":         func(i int) (string, string) { return "/private", "Cookie: PHPSESSID=" + distinct(i) },
		"variants":         func(i int) (string, string) { return "/varies", "Accept-Language: " + distinct(i) },
		"encodings":        func(i int) (string, string) { return "/public", "Accept-Encoding: gzip, " + distinct(i) },
		"tags":             func(i int) (string, string) { return fmt.Sprint("/tags?", i), "Accept: */*" },
		"purges":           func(i int) (string, string) { return fmt.Sprint("/purges?", i), "Accept: */*" },
		"hosts":            func(i int) (string, string) { return "/public", "Host: " + distinct(i) + ".test" },
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"memory": memory}, harness.AgentFlags("--max-size", fmt.Sprint(store)), harness.Unobserved())
			page := floodSite(s)
			flood := func(from, to int) {
				var group sync.WaitGroup
				for worker := range crowd {
					group.Go(func() {
						for i := from + worker; i < to && !t.Failed(); i += crowd {
							s.Get(request(i)).Status(200).Body(page)
						}
					})
				}
				group.Wait()
			}
			flood(0, prelude)
			before := s.Traefik.Usage()
			flood(prelude, prelude+requests)

			expectSettled(t, s, before, harness.Usage{Goroutines: 8 * crowd, Descriptors: 4 * crowd, HeapBytes: memory + slack})
			harness.Eventually(t, "the store is within its size", func() bool { return s.Agent.Stats().GetBytes() <= store })
			s.Get("/after").Miss()
			s.Get("/after").Hit().Fetches(1)
		})
	}
}

func floodSite(s *harness.Scenario) string {
	page := harness.Noise(1, 4<<10)
	s.Backend.Page("*", page, harness.Public, "Content-Type: image/png")
	s.Backend.Page("/uncacheable", page, harness.NoCache)
	s.Backend.Page("/private", page, harness.Private, "Content-Type: image/png")
	s.Backend.Page("/varies", page, harness.Public, "Content-Type: image/png", "Vary: Accept-Language")
	for path, header := range map[string]string{"/tags": "X-LiteSpeed-Tag", "/purges": "X-LiteSpeed-Purge"} {
		s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			for tag := range 20 {
				w.Header().Add(header, fmt.Sprint(r.URL.RawQuery, "-", tag, strings.Repeat("x", 350)))
			}
			harness.Write(w, http.StatusOK, page, harness.Public, "Content-Type: image/png")
		})
	}
	return page
}
