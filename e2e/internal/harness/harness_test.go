package harness

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) { Main(m) }

// The TestHost tests leave the plugin out. Run in both modes, they show that the stand-in behaves as Traefik does.

func TestHostForwardsAsTraefikDoes(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), TLS(), StripPrefix("strip", "/shop"), Route("PathPrefix(`/shop`)", "strip"), Chain())
	s.Backend.Page("*", "page")

	s.From("127.0.0.2").Get("/shop/a%20b?x=1;y=2", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Prefix: /forged").Body("page")
	request := s.Backend.Last("/a b")
	if request.URI != "/a%20b?x=1&y=2" || request.Host != Site {
		t.Errorf("the backend was asked for %s%s", request.Host, request.URI)
	}
	for name, want := range map[string]string{"For": "127.0.0.2", "Prefix": "/shop", "Proto": "http", "Port": "80", "Host": Site} {
		if got := strings.Join(request.Header.Values("X-Forwarded-"+name), ","); got != want {
			t.Errorf("X-Forwarded-%s is %q, want %q", name, got, want)
		}
	}

	s.TLS().HTTP2().Get("/secure").Body("page")
	if got := s.Backend.Last("/secure").Header.Get("X-Forwarded-Proto"); got != "https" {
		t.Errorf("X-Forwarded-Proto is %q over TLS", got)
	}
}

func TestHostShowsBackendFailures(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), Chain())
	for _, client := range []*Client{s.Client, s.HTTP2()} {
		gate := NewGate(t)
		s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
			Send(w, "half")
			gate.Wait()
			Die()
		})
		pending := client.Go("/").Expect("half")
		gate.Open()
		pending.Aborted()
	}

	s.Backend.Stop()
	s.Get("/").Status(http.StatusBadGateway)
	s.Backend.Start()
	s.Backend.Page("/", "back")
	s.Get("/").Body("back").Fetches(3)
}

func TestHostCompresses(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), Compress("compress"), Chain("compress"))
	s.Backend.Page("/", strings.Repeat("text ", 1000))
	s.Get("/", "Accept-Encoding: gzip").Has("Content-Encoding: gzip")
	s.Get("/").Lacks("Content-Encoding").Contains("text text")
}

func TestHostSurvivesReloadAndRestart(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), Chain())
	s.Backend.Counter("/")
	s.Reload()
	s.Get("/").Body("1")
	s.Traefik.Restart()
	s.Get("/").Body("2")
	if usage := s.Traefik.Usage(); usage.Goroutines == 0 || usage.HeapBytes == 0 {
		t.Errorf("usage is %+v", usage)
	}
}

func TestBackendDateFollowsTheClock(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), Chain())
	s.Advance(48 * time.Hour)
	date, err := http.ParseTime(s.Get("/").Header.Get("Date"))
	if err != nil || time.Until(date) < 47*time.Hour {
		t.Errorf("Date is %v (%v)", date, err)
	}
}

func TestOnlyRealCrashesFailAScenario(t *testing.T) {
	for line, want := range map[string]bool{
		"plugin/handler.go:12:3: panic: plugin.serve(...)":                        false,
		"Recovered from panic in HTTP handler: net/http: abort Handler":           false,
		"Recovered from panic in HTTP handler: runtime error: index out of range": true,
		"panic: assignment to entry in nil map":                                   true,
		"fatal error: concurrent map writes":                                      true,
		"WARNING: DATA RACE":                                                      true,
	} {
		if got := isCrash(line); got != want {
			t.Errorf("isCrash(%q) = %v", line, got)
		}
	}
}

func TestReusedProcessKeepsNothingOfThePastScenario(t *testing.T) {
	var processes []int
	for _, options := range [][]Option{nil, nil, {MemoryOnly()}, {MemoryOnly()}} {
		t.Run("", func(t *testing.T) {
			s := Start(t, nil, append(options, Serial())...)
			processes = append(processes, s.Traefik.PID())
			s.Backend.Page("/", "page", "Cache-Control: max-age=600")
			s.Get("/").Miss()
			s.Advance(time.Minute)
			s.Get("/").Hit().Fetches(1)
		})
	}
	if len(slices.Compact(slices.Clone(processes))) != 2 {
		t.Errorf("the scenarios ran in the processes %v", processes)
	}
}
