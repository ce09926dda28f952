package httpcache

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// inTwoParts sends a body of unknown length and stops halfway at the gate.
func inTwoParts(gate *harness.Gate) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, fresh, "Content-Type: text/plain")
		harness.Send(w, "first,")
		gate.Wait()
		harness.Send(w, "second")
	}
}

// Each client has half the body while the backend still holds the rest, so all 1,000 overlap.
func TestThousandRequestsReachTheBackendOnce(t *testing.T) {
	size := 1000
	if harness.Race() {
		size = 100 // the detector makes each request many times as dear
	}
	eachTopology(t, patient(), func(t *testing.T, s *harness.Scenario) {
		head, rest := harness.NewGate(t), harness.NewGate(t)
		s.Backend.Handle("/page", after(head, inTwoParts(rest)))
		crowd := wave(s, size/len(s.Traefiks), "/page")
		head.Open()
		for _, pending := range crowd {
			pending.Expect("first,")
		}
		rest.Open()
		collapsed := 0
		for _, pending := range crowd {
			if pending.Wait().Status(200).Body("first,second").Says("collapsed") {
				collapsed++
			}
		}
		if collapsed != size-1 {
			t.Errorf("%d replies say collapsed, want %d", collapsed, size-1)
		}
		s.Get("/page").Hit().Fetches(1)
	}, harness.LongLease())
}

func TestCoalescing(t *testing.T) {
	eachTopology(t, patient(), func(t *testing.T, s *harness.Scenario) {
		steps(t, s,
			step{"an uncacheable URL is not served in single file", uncacheableRunsInParallel},
			step{"a crowd on an expired URL revalidates once", crowdRevalidatesOnce},
			step{"the first client leaves", firstClientLeaves},
			step{"a leader without an answer is replaced", leaderWithoutAnswer},
			step{"a cut body aborts every reader", cutBodyAbortsReaders},
			step{"waiters get nothing personal", waitersGetNothingPersonal},
			step{"waiters get their own variant", waitersGetTheirVariant},
			step{"waiters get no body from before a purge", waitersAfterPurge},
			step{"a crowd on a failing backend gets the stale copy", crowdOnFailingBackend},
		)
	})
}

func crowdRevalidatesOnce(_ *testing.T, s *harness.Scenario) {
	s.Backend.File("/expired", "body", fresh, etag)
	s.Get("/expired").Miss()
	s.Advance(expired)
	gate := s.Backend.Hold("/expired")
	crowd := wave(s, 10, "/expired")
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Status(200).Body("body")
	}
	s.Get("/expired").Hit().Fetches(2)
}

func firstClientLeaves(_ *testing.T, s *harness.Scenario) {
	s.Backend.Page("/abandoned", "whole body", fresh)
	gate := s.Backend.Hold("/abandoned")
	first := s.Go("/abandoned")
	gate.Reached(1)
	first.Cancel()
	crowd := wave(s, 3, "/abandoned")
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Status(200).Body("whole body")
	}
	s.Get("/abandoned").Hit().Body("whole body").Fetches(1)
}

func leaderWithoutAnswer(t *testing.T, s *harness.Scenario) {
	gate := harness.NewGate(t)
	// After a byte of reply, Traefik does not repeat the request by itself.
	hangUp := func(w http.ResponseWriter, _ *http.Request) {
		if connection, _, err := http.NewResponseController(w).Hijack(); err == nil {
			_, _ = io.WriteString(connection, "HTTP/1.1 2")
			_ = connection.Close()
		}
	}
	s.Backend.Handle("/unanswered", inTurn(after(gate, hangUp), reply(200, "body", fresh)))
	leader := s.Go("/unanswered")
	gate.Reached(1)
	crowd := wave(s, 5, "/unanswered")
	gate.Open()
	if code := leader.Wait().Code; code < 500 {
		t.Errorf("the leader got %d", code)
	}
	for _, pending := range crowd {
		pending.Wait().Status(200).Body("body")
	}
	s.Get("/unanswered").Hit().Fetches(2)
}

func cutBodyAbortsReaders(t *testing.T, s *harness.Scenario) {
	for path, headers := range map[string][]string{"/cut/chunked": {fresh}, "/cut/length": {fresh, "Content-Length: 200000"}} {
		// Enough to fill the buffers of a reply that has a length, and so is not flushed.
		half := harness.Noise(1, 100_000)
		gate := harness.NewGate(t)
		s.Backend.Handle(path, inTurn(func(w http.ResponseWriter, _ *http.Request) {
			harness.SetHeaders(w, headers...)
			harness.Send(w, half)
			gate.Wait()
			harness.Die()
		}, reply(200, "whole", fresh)))
		crowd := wave(s, 3, path)
		for _, pending := range crowd {
			pending.Expect(half[:100])
		}
		gate.Open()
		for _, pending := range crowd {
			pending.Aborted()
		}
		s.Get(path).Miss().Body("whole").Fetches(2)
	}
}

// waits is how many requests the Traefiks have reported as waiting for another's fetch.
func waits(s *harness.Scenario) int64 {
	var total int64
	for _, count := range s.Agent.Stats().GetCounts() {
		if count.GetResult() == "wait" {
			total += count.GetRequests()
		}
	}
	return total
}

// All that waited are at the backend at one time, so the crowd takes two fetches' time in all.
// It counts the waits since the start, so it is the first step.
func uncacheableRunsInParallel(t *testing.T, s *harness.Scenario) {
	first, others := harness.NewGate(t), harness.NewGate(t)
	live := reply(200, "live", "Cache-Control: no-store")
	s.Backend.Handle("/live", inTurn(after(first, live), after(others, live)))
	crowd := wave(s, 20/len(s.Traefiks), "/live")
	// A Traefik that came after the answer would have to find out for itself.
	harness.Eventually(t, "19 requests wait", func() bool { return s.Agent == nil || waits(s) >= 19 })
	first.Open()
	others.Reached(19)
	others.Open()
	for _, pending := range crowd {
		pending.Wait().Refused(reason.NoStore).Body("live")
	}

	// Now that the URL is known, nobody queues.
	gate := s.Backend.Hold("/live")
	crowd = wave(s, 10/len(s.Traefiks), "/live")
	gate.Reached(10)
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Body("live")
	}

	s.Backend.Page("/live", "settled", fresh)
	s.Get("/live").Miss()
	s.Get("/live").Hit().Body("settled").Fetches(31)
}

// visit sends one request for each visitor, spread over the Traefiks, behind the first visitor's.
func visit(s *harness.Scenario, path string, visitors int, header func(visitor int) string) []*harness.Reply {
	gate := s.Backend.Hold(path)
	var crowd []*harness.Pending
	for i := range visitors {
		client := s.Traefiks[i%len(s.Traefiks)].Client
		crowd = append(crowd, queued(client, client.Go(path, header(i)))...)
		gate.Reached(1)
	}
	gate.Open()
	var replies []*harness.Reply
	for _, pending := range crowd {
		replies = append(replies, pending.Wait())
	}
	return replies
}

func waitersGetNothingPersonal(_ *testing.T, s *harness.Scenario) {
	session := func(visitor int) string { return fmt.Sprintf("PHPSESSID=%032d", visitor) }
	for path, headers := range map[string][]string{
		"/personal/private":   {"Cache-Control: private, max-age=600"},
		"/personal/cookie":    {fresh, "Set-Cookie: seen=1"},
		"/personal/litespeed": {harness.Private},
		"/personal/vary":      {fresh, "Vary: Cookie"},
		"/personal/no-cache":  {"Cache-Control: no-cache", etag},
	} {
		s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
			harness.Write(w, 200, path+r.Header.Get("Cookie"), headers...)
		})
		for i, got := range visit(s, path, 6, func(visitor int) string { return "Cookie: " + session(visitor) }) {
			got.Body(path + session(i)).Fetches(6)
		}
	}
}

func waitersGetTheirVariant(t *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/themed", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, 200, r.Header.Get("X-Theme"), fresh, "Vary: X-Theme")
	})
	for i, got := range visit(s, "/themed", 12, func(visitor int) string { return "X-Theme: " + strconv.Itoa(visitor%3) }) {
		got.Body(strconv.Itoa(i % 3))
	}
	if count := s.Backend.Count("/themed"); count != 3 {
		t.Errorf("three variants took %d fetches", count)
	}
}

func waitersAfterPurge(t *testing.T, s *harness.Scenario) {
	gate := harness.NewGate(t)
	s.Backend.Handle("/edited", inTurn(after(gate, reply(200, "old", fresh, "Cache-Tag: edited")), reply(200, "new", fresh)))
	leader := s.Go("/edited")
	gate.Reached(1)
	s.Purge("tag=edited").Status(200)
	crowd := wave(s, 3, "/edited")
	gate.Open()
	leader.Wait().Body("old")
	for _, pending := range crowd {
		pending.Wait().Body("new")
	}
	s.Get("/edited").Hit().Body("new").Fetches(2)
}

func crowdOnFailingBackend(_ *testing.T, s *harness.Scenario) {
	s.Backend.Handle("/failing", inTurn(reply(200, "page", fresh), reply(503, "down")))
	s.Get("/failing").Miss()
	s.Advance(expired)
	gate := s.Backend.Hold("/failing")
	crowd := wave(s, 10, "/failing")
	gate.Open()
	for _, pending := range crowd {
		pending.Wait().Status(200).Body("page")
	}
}

func TestStalledFirstClientDoesNotPaceTheFill(t *testing.T) {
	s := harness.Start(t, patient(), harness.Traefiks(2))
	// More than the sockets between Traefik and a client that does not read can hold.
	body := harness.Noise(2, 24<<20)
	s.Backend.Page("/large", body, fresh, "Content-Type: application/octet-stream")
	stalled := s.Go("/large")
	stalled.Head().Miss()
	s.Agent.AwaitEntries(1)
	for _, traefik := range s.Traefiks {
		traefik.Get("/large").Body(body).Fetches(1)
	}
	stalled.Wait().Body(body)
}

func TestLeaderInADeadTraefikIsReplaced(t *testing.T) {
	s := harness.Start(t, patient(), harness.Traefiks(2))
	gate := harness.NewGate(t)
	s.Backend.Handle("/page", inTurn(after(gate, reply(200, "lost", fresh)), reply(200, "found", fresh)))
	leader := s.Traefiks[1].Go("/page")
	gate.Reached(1)
	crowd := queued(s.Client, s.Crowd(5, "/page")...)
	s.Traefiks[1].Kill()
	leader.Aborted()
	for _, pending := range crowd {
		pending.Wait().Body("found").Fetches(2)
	}
}

func TestWaitIsBounded(t *testing.T) {
	config := harness.Config{"lock": harness.Config{"timeout": "200ms", "age": "10m"}}
	eachTopology(t, config, func(t *testing.T, s *harness.Scenario) {
		gate := harness.NewGate(t)
		s.Backend.Handle("/page", inTurn(after(gate, reply(200, "slow", fresh)), reply(200, "quick", fresh)))
		leader := s.Go("/page")
		gate.Reached(1)
		s.Get("/page").Refused(reason.LockTimeout).Body("quick").Fetches(2)
		s.Traefiks[len(s.Traefiks)-1].Get("/page").Body("quick").Fetches(3)
		gate.Open()
		leader.Wait().Body("slow")
	})
}

func TestStuckLeaderIsReplaced(t *testing.T) {
	config := harness.Config{"lock": harness.Config{"timeout": "10m", "age": "1s"}}
	eachTopology(t, config, func(t *testing.T, s *harness.Scenario) {
		gate := harness.NewGate(t)
		s.Backend.Handle("/page", inTurn(after(gate, reply(200, "stuck", fresh)), reply(200, "quick", fresh)))
		leader := s.Go("/page")
		gate.Reached(1)
		last := s.Traefiks[len(s.Traefiks)-1]
		last.Get("/page").Miss().Body("quick")
		s.Get("/page").Hit().Body("quick").Fetches(2)
		gate.Open()
		leader.Wait().Body("stuck")
	})
}
