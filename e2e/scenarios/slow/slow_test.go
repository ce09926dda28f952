// Package slow has visitors who read slowly or not at all.
package slow

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const (
	mb    = 1 << 20
	video = "Content-Type: video/mp4"
)

// The sockets between a backend and a client that has stopped reading hold much less than this.
var film = harness.Noise(1, 32*mb)

// streamed sends a body of unknown length and without a validator: its start, and the rest once the gate opens.
func streamed(t *testing.T, s *harness.Scenario, path, body string) *harness.Gate {
	gate := harness.NewGate(t)
	s.Backend.Handle(path, func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, harness.Public, video)
		harness.Send(w, body[:1000])
		gate.Wait()
		harness.Send(w, body[1000:])
	})
	return gate
}

func TestPausedClientNeitherPacesAnotherNorIsCut(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]harness.Option{"no agent": harness.MemoryOnly(), "too large": harness.AgentFlags("--max-size", "8m")} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil, option)
			gate := streamed(t, s, "/", film)
			paused, fast := s.Go("/").Expect(film[:1000]), s.Go("/").Expect(film[:1000])
			gate.Open()
			fast.Wait().Body(film)
			paused.Wait().Body(film).Fetches(1)
		})
	}
}

func TestPurgeDoesNotCutASlowFirstDownload(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/", film, harness.Public, video)
	paused := s.Go("/").Expect(film[:1000])
	s.Agent.AwaitEntries(1)
	s.Backend.Page("/", "new", harness.Public)
	s.Purge("*").Status(200)
	// The agent keeps the bodies of its last 128 puts for a while, whether they are read or not.
	s.Backend.Page("/other", film[:100<<10], harness.Public, video)
	for i := range 130 {
		s.Get(fmt.Sprint("/other?", i)).Miss()
	}
	paused.Wait().Body(film).Fetches(1)
}

func TestPausedClientsHoldNoFills(t *testing.T) {
	s := harness.Start(t, harness.Config{"maxFills": 2}, harness.MemoryOnly())
	gate := streamed(t, s, "/film", film)
	paused := []*harness.Pending{s.Go("/film?1").Expect(film[:1000]), s.Go("/film?2").Expect(film[:1000])}
	s.Backend.Counter("/page", harness.Public)
	s.Get("/page").Refused("busy")
	gate.Open()
	harness.Eventually(t, "a page is stored", func() bool { return s.Get("/page").Says("stored") })
	for _, client := range paused {
		client.Wait().Body(film).Fetches(2)
	}
}

func TestPausedClientsOfAnESIPageTakeLittleMemory(t *testing.T) {
	const clients, parts = 16, 16
	fragment := film[:500<<10]
	t.Parallel()
	for name, c := range map[string]struct {
		control string
		limit   int64
	}{"stored fragments": {harness.Public, 16 * mb}, "their own": {harness.NoCache, 64 * mb}} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil, harness.OwnProcess(), harness.Unobserved(), harness.LongLease())
			s.Backend.Page("/", strings.Repeat(`<esi:include src="/part"/>.`, parts), harness.Public+",esi=on")
			s.Backend.Page("/part", fragment, c.control)
			page := strings.Repeat(fragment+".", parts)
			for range 3 {
				s.Get("/").Body(page)
			}
			before := s.Traefik.Usage().HeapBytes
			var paused []*harness.Pending
			for range clients {
				paused = append(paused, s.Go("/").Expect(page[:1000]))
			}
			if grown := s.Traefik.Usage().HeapBytes - before; grown > c.limit {
				t.Errorf("%d clients of a page of %d MiB hold %d MiB", clients, len(page)/mb, grown/mb)
			}
			for _, client := range paused {
				client.Wait().Body(page).Fetches(1)
			}
		})
	}
}

func TestSlicesKeepToMaxFills(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": "1m", "maxFills": 2, "rules": []harness.Config{{"name": "all", "ttl": "1h"}}})
	gate := harness.NewGate(t)
	var unfinished atomic.Int64
	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		harness.SetHeaders(w, harness.Public, video, `ETag: "1"`)
		var first, last int
		if _, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &first, &last); first == 0 || first == last {
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader(film))
			return
		}
		unfinished.Add(1)
		harness.SetHeaders(w, fmt.Sprintf("Content-Range: bytes %d-%d/%d", first, last, len(film)), fmt.Sprint("Content-Length: ", last-first+1))
		w.WriteHeader(http.StatusPartialContent)
		harness.Send(w, film[first:last])
		gate.Wait()
		harness.Send(w, film[last:last+1])
	})
	firstByteOf := func(target string, slice int) *harness.Reply {
		return s.Get(target, fmt.Sprintf("Range: bytes=%d-%d", slice*mb, slice*mb)).Status(206).Body(film[slice*mb:][:1])
	}
	s.Get("/", fmt.Sprint("Range: bytes=0-", mb-1)).Body(film[:mb])
	for slice := 1; slice <= 10; slice++ {
		firstByteOf("/", slice).Fetches(1 + slice)
	}
	if got := unfinished.Load(); got != 2 {
		t.Errorf("%d slices are being fetched for nobody", got)
	}
	firstByteOf("/?another", 1).Refused("range").Fetches(13)
	gate.Open()
}
