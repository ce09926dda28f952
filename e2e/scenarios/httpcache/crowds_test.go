package httpcache

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// waiting returns once a crowd has come to wait for another request's fetch in the first Traefik.
func waiting(t *testing.T, s *harness.Scenario, count int, target string) []*harness.Pending {
	t.Helper()
	arrived := harness.NewGate(t)
	arrived.Open()
	crowd := s.Crowd(count, target, s.PauseAt("wait", arrived))
	arrived.Reached(count)
	return crowd
}

func TestCrowds(t *testing.T) {
	eachTopology(t, patient(), func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"a purged response goes to those who came before the purge", purgedResponseGoesToEarlierWaiters},
			step{"an error does not release the crowd", errorElectsAnother},
			step{"a response slower than its lifetime is still shared", slowResponseIsShared},
			step{"a waiter whose context ends gets a status", waiterWhoLeavesGetsAStatus},
		)
	})
}

func purgedResponseGoesToEarlierWaiters(t *testing.T, s *harness.Scenario) {
	gate := harness.NewGate(t)
	s.Backend.Handle("/bulk", inTurn(after(gate, reply(200, "old", fresh, "Cache-Tag: bulk")), reply(200, "new", fresh)))
	first := s.Go("/bulk")
	gate.Reached(1)
	before := waiting(t, s, 5, "/bulk")
	s.Traefiks[len(s.Traefiks)-1].Purge("tag=bulk").Status(200)
	later := waiting(t, s, 5, "/bulk")
	gate.Open()
	for _, pending := range append(before, first) {
		pending.Wait().Body("old")
	}
	for _, pending := range later {
		pending.Wait().Body("new")
	}
	s.Get("/bulk").Hit().Body("new").Fetches(2)
}

func errorElectsAnother(t *testing.T, s *harness.Scenario) {
	gate := harness.NewGate(t)
	s.Backend.Handle("/hiccup", inTurn(after(gate, reply(503, "busy")), reply(200, "page", fresh)))
	first := s.Go("/hiccup")
	gate.Reached(1)
	crowd := waiting(t, s, 8, "/hiccup")
	gate.Open()
	first.Wait().Status(503)
	for _, pending := range crowd {
		pending.Wait().Body("page")
	}
	s.Get("/hiccup").Hit().Fetches(2)
}

func slowResponseIsShared(t *testing.T, s *harness.Scenario) {
	gate := s.Backend.Hold("/stall")
	s.Backend.Page("/stall", "news", fresh)
	first := s.Go("/stall")
	gate.Reached(1)
	crowd := waiting(t, s, 8, "/stall")
	s.Advance(expired)
	gate.Open()
	for _, pending := range append(crowd, first) {
		pending.Wait().Body("news")
	}
	s.Get("/stall").Hit().Fetches(1)
}

// A client that closes only its sending side ends its request's context, and still reads.
func waiterWhoLeavesGetsAStatus(t *testing.T, s *harness.Scenario) {
	gate, arrived := s.Backend.Hold("/half"), harness.NewGate(t)
	s.Backend.Page("/half", "page", fresh)
	first := s.Go("/half")
	gate.Reached(1)
	arrived.Open()
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	harness.Must(t, err)
	defer conn.Close()
	fmt.Fprintf(conn, "GET /half HTTP/1.1\r\nHost: %s\r\n%s\r\n\r\n", harness.Site, s.PauseAt("wait", arrived))
	arrived.Reached(1)
	harness.Must(t, conn.(*net.TCPConn).CloseWrite())
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	harness.Must(t, err)
	if response.StatusCode != 499 {
		t.Errorf("the waiter got %d, want 499", response.StatusCode)
	}
	gate.Open()
	first.Wait().Body("page").Fetches(1)
}

// These take the default lock.timeout, five seconds, once.
func TestTimeoutReleasesOneWaiter(t *testing.T) {
	eachTopology(t, nil, func(t *testing.T, s *harness.Scenario) {
		stuck := harness.NewGate(t)
		s.Backend.Handle("/page", inTurn(after(stuck, reply(200, "stuck", fresh)), reply(200, "second", fresh)))
		first := s.Go("/page")
		stuck.Reached(1)
		for _, pending := range s.Traefiks[len(s.Traefiks)-1].Crowd(20, "/page") {
			pending.Wait().Body("second").Fetches(2)
		}
		stuck.Open()
		first.Wait().Body("stuck")
	})
}

func TestHangingBackendHoldsNobodyWhoHasAStaleCopy(t *testing.T) {
	s := harness.Start(t, harness.Config{"lock": harness.Config{"age": "10m"}})
	for _, path := range []string{"/a", "/b"} {
		s.Backend.Counter(path, fresh)
		s.Get(path).Miss()
	}
	s.Advance(expired)
	a, b := s.Backend.Hold("/a"), s.Backend.Hold("/b")
	for _, pending := range s.Crowd(5, "/a") {
		pending.Wait().Detail("stale").Body("1").Fetches(2)
	}
	// The backend is now known to hang, so this page is refreshed without its visitor.
	s.Get("/b", harness.PanicAt("miss")).Detail("stale").Body("1")
	b.Reached(1)
	a.Open()
	b.Open()
	awaitHit(t, s, "/a", "2").Fetches(2)
	awaitHit(t, s, "/b", "2").Fetches(2)
}

func TestStalledBodyHoldsNoWaiter(t *testing.T) {
	config := harness.Config{"lock": harness.Config{"timeout": "2s", "age": "10m"}}
	eachTopology(t, config, func(t *testing.T, s *harness.Scenario) {
		stall := harness.NewGate(t)
		s.Backend.Handle("/page", inTurn(inTwoParts(stall), reply(200, "first,second", fresh, "Content-Type: text/plain")))
		first := s.Go("/page").Expect("first,")
		s.Traefiks[len(s.Traefiks)-1].Get("/page").Body("first,second").Fetches(2)
		stall.Open()
		first.Wait().Body("first,second")
	})
}

func TestMaxFetches(t *testing.T) {
	config := patient()
	config["maxFetches"], config["personal"] = 1, "Cookie(`member`)"
	s := harness.Start(t, config)
	var mu sync.Mutex
	var order []string
	s.Backend.Handle("*", func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		order = append(order, r.Method+" "+r.URL.Path)
		mu.Unlock()
		harness.Write(w, 200, r.URL.Path, fresh)
	})
	awaitQueue := func(want int64) {
		t.Helper()
		harness.Eventually(t, fmt.Sprint(want, " fetches are queued"), func() bool {
			use := s.Agent.Stats().GetMemory()
			return len(use) == 1 && use[0].GetFetchesRunning() == 1 && use[0].GetFetchesQueued() == want
		})
	}
	s.Get("/old").Miss()
	s.Advance(expired)
	gate := s.Backend.Hold("/slow")
	all := []*harness.Pending{s.Go("/slow")}
	gate.Reached(1)

	s.Get("/old").Detail("stale")
	awaitQueue(1)
	all = append(all, s.Go("/lonely"))
	awaitQueue(2)
	all = append(all, s.Go("/popular"))
	awaitQueue(3)
	all = append(all, waiting(t, s, 3, "/popular")...)
	s.Post("/checkout", "pay").Status(200)
	s.Get("/account", "Cookie: member=1").Status(200)

	gate.Open()
	for _, pending := range all {
		pending.Wait().Status(200)
	}
	s.Backend.AwaitFetches("/old", 2)
	mu.Lock()
	defer mu.Unlock()
	want := []string{"GET /old", "POST /checkout", "GET /account", "GET /slow", "GET /popular", "GET /lonely"}
	if !slices.Equal(order[:min(len(order), len(want))], want) {
		t.Errorf("the backend answered %v, want %v and then the refresh", order, want)
	}
}
