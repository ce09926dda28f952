package scenarios

import (
	"fmt"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The tests here hold the second promise: a purge that has returned is final.

const tagged = "X-LiteSpeed-Tag: page"

func TestPurgeWhileAFillAwaitsItsHeaders(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/", "old", harness.Public, tagged)
		gate := s.Backend.Hold("/")
		fill := s.Go("/")
		gate.Reached(1)

		s.Backend.Page("/", "new", harness.Public, tagged)
		s.Purge("tag=page").Status(200)
		late := s.Go("/").Sent()
		gate.Open()

		fill.Wait().Body("old")
		late.Wait().Body("new")
		s.Get("/").Hit().Body("new").Fetches(2)
	})
}

func TestPurgeWhileAFillStreams(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		gate, half := harness.NewGate(t), harness.Noise(1, 200<<10)
		s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
			harness.SetHeaders(w, harness.Public, tagged, "Content-Type: image/png")
			harness.Send(w, half)
			gate.Wait()
			harness.Send(w, half)
		})
		fill := s.Go("/").Expect(half)

		s.Backend.Page("/", "new", harness.Public, tagged)
		s.Purge("tag=page").Status(200)
		late := s.Go("/").Sent()
		gate.Open()

		fill.Wait().Body(half + half)
		late.Wait().Body("new")
		s.Get("/").Hit().Body("new").Fetches(2)
	})
}

func TestUnrelatedPurgeSparesAFill(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/", "page", harness.Public, tagged)
		gate := s.Backend.Hold("/")
		fill := s.Go("/")
		gate.Reached(1)
		s.Purge("tag=other").Status(200)
		gate.Open()

		fill.Wait().Miss()
		s.Get("/").Hit().Fetches(1)
	})
}

func TestTwoTraefiksShareEntriesAndPurges(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	first, second := s.Traefiks[0], s.Traefiks[1]
	s.Backend.Counter("/", harness.Public, tagged)
	s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: page")

	for round := 1; round <= 10; round++ {
		version := strconv.Itoa(round)
		first.Get("/").Miss().Body(version)
		s.Agent.AwaitEntries(1)
		second.Get("/").Hit().Detail("disk").Body(version)
		second.Get("/").Hit().Detail("memory").Body(version).Fetches(round)
		first, second = second, first
		second.Post("/edit", "")
	}
}

func TestPurgeThroughOneTraefikStopsAFillInAnother(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	s.Backend.Page("/", "old", harness.Public, tagged)
	gate := s.Backend.Hold("/")
	fill := s.Traefiks[0].Go("/")
	gate.Reached(1)

	s.Backend.Page("/", "new", harness.Public, tagged)
	s.Traefiks[1].Purge("tag=page").Status(200)
	gate.Open()
	fill.Wait().Body("old")

	s.Traefiks[0].Get("/").Miss().Body("new")
	s.Traefiks[1].Get("/").Body("new").Fetches(2)
}

func TestFrozenTraefikDoesNotServeWhatWasPurgedMeanwhile(t *testing.T) {
	s := harness.Start(t, nil, harness.Traefiks(2))
	frozen := s.Traefiks[1]
	s.Backend.Counter("/", harness.Public, tagged)
	frozen.Get("/").Miss()
	frozen.Get("/").Hit().Detail("memory")
	s.Agent.AwaitEntries(1)

	frozen.Suspend()
	s.Purge("tag=page").Has("X-LiteSpeed-Purge-OK: 1")
	// The request is in the socket before the process can read of the purge.
	request := frozen.Go("/").Sent()
	frozen.Resume()
	request.Wait().Body("2").Fetches(2)
}

func TestPurgeSurvivesAKilledAgent(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/purged", harness.Public, tagged)
	s.Backend.Counter("/kept", harness.Public)
	s.Get("/purged").Miss()
	s.Get("/kept").Miss()
	s.Agent.AwaitEntries(2)
	s.Agent.Stop()
	s.Agent.Start()

	s.Purge("tag=page").Has("X-LiteSpeed-Purge-OK: 1")
	s.Agent.Kill()
	s.Traefik.Restart()
	s.Agent.Start()

	s.Get("/kept").Hit().Detail("disk").Fetches(1)
	s.Get("/purged").Miss().Body("2").Fetches(2)
}

func TestFillThatOutlivesTheAgentCannotUndoAPurge(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/", "old", harness.Public, tagged)
	gate := s.Backend.Hold("/")
	fill := s.Go("/")
	gate.Reached(1)

	s.Backend.Page("/", "new", harness.Public, tagged)
	s.Agent.CLI("purge", "--site", harness.Site, "--tag", "page")
	s.Agent.Restart()
	gate.Open()
	fill.Wait().Body("old")
	s.Get("/").Body("new").Fetches(2)
}

func TestNoReaderSeesAVersionOlderThanTheLastPurge(t *testing.T) {
	const edits, readersEach = 40, 3
	s := harness.Start(t, nil, harness.Traefiks(2))
	var current, purged atomic.Int64
	s.Backend.Handle("/", func(w http.ResponseWriter, _ *http.Request) {
		harness.Write(w, http.StatusOK, fmt.Sprint(current.Load()), harness.Public, tagged)
	})
	s.Backend.Handle("/edit", func(w http.ResponseWriter, _ *http.Request) {
		current.Add(1)
		harness.Write(w, http.StatusOK, "saved", "X-LiteSpeed-Purge: page")
	})

	var readers sync.WaitGroup
	var hits atomic.Int64
	for i := range 2 * readersEach {
		readers.Go(func() {
			for floor := int64(0); floor < edits && !t.Failed(); {
				floor = purged.Load()
				reply := s.Traefiks[i%2].Get("/").Status(200)
				if version, err := strconv.ParseInt(reply.Text, 10, 64); err != nil || version < floor {
					t.Errorf("got %q (%s) after version %d was purged", reply.Text, reply.Header.Get("Cache-Status"), floor-1)
				}
				if reply.Says("hit") {
					hits.Add(1)
				}
			}
		})
	}
	for edit := range edits {
		s.Traefiks[edit%2].Post("/edit", "")
		purged.Add(1)
		s.Traefiks[edit%2].Get("/")
	}
	readers.Wait()
	if hits.Load() == 0 {
		t.Error("no request was a hit, so the test proved nothing")
	}
}
