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

func TestHostCleansRequestsAsTraefikDoes(t *testing.T) {
	s := Start(t, nil, MemoryOnly(), Chain(), StripPrefix("strip", "/shop"), Route("PathPrefix(`/shop`)", "strip"),
		Neighbour("add", Config{"addPrefix": Config{"prefix": "/v2"}}), Route("PathPrefix(`/api/`)", "add"),
		Neighbour("move", Config{"replacePathRegex": Config{"regex": "^/old/(.*)", "replacement": "/new/$1"}}),
		Route("PathPrefix(`/old/`)", "move"))
	s.Backend.Handle("*", func(w http.ResponseWriter, r *http.Request) { Write(w, http.StatusOK, r.RequestURI) })
	for target, want := range map[string]string{
		"/a/../b//c/./d/":  "/b/c/d/",
		"/%61%2f%7e%c3%a9": "/a%2F~%C3%A9",
		"/a/%2e%2E/b":      "/b",
		"/a/..%2Fb?x;y":    "/a/..%2Fb?x&y",
		"/a?":              "/a?",
		"/api/a%2Fb?x":     "/v2/api/a%2Fb?x",
		"/api%2Fa":         "/api%2Fa",
		"/old/a%20b":       "/new/a%20b",
		"/shop":            "/",
		"/shop../a":        "Bad Request\n",
	} {
		s.Get(target).Body(want)
	}

	s.Get("/old/x", "X-Replaced-Path: /forged", "X_Forwarded_Host: a", "X.Forwarded.Host: b", "X-Hop: c",
		"Connection: X-Hop, X-Real-Ip", "Upgrade: other")
	header := s.Backend.Last("/new/x").Header
	for name, want := range map[string]string{
		"X-Replaced-Path": "/forged,/old/x", "X_Forwarded_Host": "", "X.Forwarded.Host": "b", "X-Hop": "",
		"X-Real-Ip": "127.0.0.1", "Upgrade": "",
	} {
		if got := strings.Join(header.Values(name), ","); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
}

func TestHostRoutesToASecondBackend(t *testing.T) {
	other := NewBackend(t)
	other.Page("*", "other")
	s := Start(t, nil, MemoryOnly(), Chain(), RouteTo("PathPrefix(`/other`)", other))
	s.Backend.Page("*", "own")
	s.Get("/other").Body("other").TotalFetches(0)
	s.Get("/").Body("own").TotalFetches(1)
	other.Fetches("*", 1)
}

func TestTraefikOffersWhatTheStandInLacks(t *testing.T) {
	live := NewBackend(t)
	live.Page("*", "page")
	s := Start(t, nil, MemoryOnly(), HTTP3(), FastProxy(),
		Pool("pool", "http://"+FreeAddress(), live.URL), Neighbour("retry", Config{"retry": Config{"attempts": 2}}),
		Router("parent", Config{"rule": "PathPrefix(`/`)"}),
		Router("child", Config{"rule": "Path(`/a`)", "parentRefs": []string{"parent"}, "service": "pool", "middlewares": []string{"retry"}}))
	for _, client := range []*Client{s.Client, s.TLS().HTTP2(), s.HTTP3().From("127.0.0.2")} {
		client.Get("/a").Body("page")
	}
	if got := live.Last("/a").Header.Get("X-Real-Ip"); got != "127.0.0.2" {
		t.Errorf("the last request came from %s", got)
	}
	Eventually(t, "a request over HTTP/3 is logged", func() bool { return strings.Contains(s.Traefik.AccessLog(), "HTTP/3.0") })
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
	s.Get("/").Status(http.StatusBadGateway).Lacks("Content-Type")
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
