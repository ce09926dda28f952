package server_test

import (
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const scaleRounds = 7

// BenchmarkScale compares two agent processes, of 100,000 and of 1,000,000 entries, in turns.
// It needs about 1 GB and 1.1 million files in the temporary folder.
func BenchmarkScale(b *testing.B) {
	program := filepath.Join(b.TempDir(), "lscache")
	if output, err := exec.CommandContext(b.Context(), "go", "build", "-o", program, "../../cmd/lscache").CombinedOutput(); err != nil {
		b.Fatalf("%v\n%s", err, output)
	}
	small, large := newSite(b, program, 100_000), newSite(b, program, 1_000_000)
	syscall.Sync()
	inTurns := func(measure func(*site) float64) (ofSmall, ofLarge float64) {
		var smalls, larges []float64
		for range scaleRounds {
			smalls, larges = append(smalls, measure(small)), append(larges, measure(large))
		}
		return median(smalls), median(larges)
	}
	report := func(name, unit, target string, ofSmall, ofLarge float64) {
		b.Logf("%-16s %9.1f and %9.1f %-9s ratio %5.2f (target: %s)", name, ofSmall, ofLarge, unit, ofLarge/ofSmall, target)
		b.ReportMetric(ofLarge/ofSmall, name+"-ratio")
	}
	for b.Loop() {
		smallStart, largeStart := inTurns(func(s *site) float64 { defer s.kill(); return s.start() })
		report("start-up", "ms", "10 at most", smallStart, largeStart)
		report("first-answer", "ms", "2 at most", median(small.firstAnswers), median(large.firstAnswers))

		for _, s := range []*site{small, large} {
			s.start()
			s.awaitIdle()
		}
		smallRate, largeRate := inTurns((*site).lookups)
		report("lookups", "a second", "0.9 at least", smallRate, largeRate)
		smallMemory, largeMemory := small.memory(), large.memory()
		b.Logf("memory under load: %.0f and %.0f MB; %.0f bytes an entry in all, %.0f for each further one (target: 400 at most)",
			smallMemory/1e6, largeMemory/1e6, largeMemory/1e6, (largeMemory-smallMemory)/900_000)
		b.ReportMetric(largeMemory/1e6, "bytes/entry")
		small.kill()
		large.kill()

		smallPurge, largePurge := inTurns((*site).purge)
		report("purge-everything", "µs", "2 at most", smallPurge, largePurge)
	}
	b.ReportMetric(0, "ns/op")
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// site is a store of posts, with the agent that serves it.
type site struct {
	b                    *testing.B
	program, dir, socket string
	entries              int
	process              *exec.Cmd
	agent                *agenttest.Agent
	firstAnswers         []float64 // the milliseconds from each start to the first answer
}

func postURL(n int) string { return fmt.Sprintf("/2026/%02d/the-title-of-post-number-%d/", n%12+1, n) }

func postKey(n int) string { return "cache@file GET https blog.example.com " + postURL(n) }

// post has the tags that WordPress gives: two of its own, and two that it shares with all.
func post(n int) *pb.Entry {
	entry := &pb.Entry{Subject: &pb.Subject{
		Middleware: "cache@file", Site: "blog.example.com", Host: "blog.example.com", Url: postURL(n), Key: postKey(n),
		Tags: []string{"b1f_", "b1f_post", fmt.Sprint("b1f_Po.", n), fmt.Sprintf("b1f_URL.%032x", n)},
	}}
	for name, value := range map[string]string{
		"Content-Type": "text/html; charset=UTF-8", "Date": "Mon, 21 Dec 2026 12:00:00 GMT", "Server": "Apache",
		"Link": fmt.Sprintf("<https://blog.example.com/?p=%d>; rel=shortlink", n), "Etag": fmt.Sprintf(`"%016x"`, n),
	} {
		entry.Headers = append(entry.Headers, &pb.Header{Name: name, Value: []byte(value)})
	}
	return agenttest.Complete(entry)
}

// newSite leaves the bodies empty: their cost is the same at any scale, and would only hide a difference.
func newSite(b *testing.B, program string, entries int) *site {
	s := &site{b: b, program: program, dir: b.TempDir(), socket: agenttest.ShortDir(b) + "/agent.sock", entries: entries}
	opened := must(store.Open(store.Options{Dir: s.dir, MaxSize: 100 << 30, MaxMemory: 1 << 30, Logger: slog.Default()}))
	var next atomic.Int64
	var writers sync.WaitGroup
	for range 2 {
		writers.Go(func() {
			for n := int(next.Add(1)); n <= entries; n = int(next.Add(1)) {
				entry := post(n)
				w := must(opened.Create(entry, -1))
				must(0, opened.Commit(w, entry, 0))
				w.Close()
			}
		})
	}
	writers.Wait()
	check(b, opened.Close())
	b.Cleanup(s.kill)
	return s
}

// start returns the milliseconds until the agent has loaded its entries.
func (s *site) start() float64 {
	_ = os.Remove(s.socket)
	s.process = exec.CommandContext(s.b.Context(), s.program, "serve", "--dir", s.dir, "--listen", s.socket, "--max-size=100g")
	began := time.Now()
	check(s.b, s.process.Start())
	await := func(what string, holds func() bool) {
		for !holds() {
			if time.Sleep(5 * time.Millisecond); time.Since(began) > time.Minute {
				s.b.Fatalf("the agent did not %s", what)
			}
		}
	}
	await("start", func() bool { _, err := os.Stat(s.socket); return err == nil })
	s.agent = agenttest.Connect(s.b, "unix://"+s.socket)
	entries := func() int64 {
		return must(s.agent.Cache.Stats(s.b.Context(), &pb.StatsRequest{}, grpc.WaitForReady(true))).Entries
	}
	entries()
	s.firstAnswers = append(s.firstAnswers, milliseconds(time.Since(began)))
	await("load all its entries", func() bool { return entries() == int64(s.entries) })
	return milliseconds(time.Since(began))
}

func milliseconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }

func (s *site) kill() {
	if s.process != nil {
		_ = s.process.Process.Kill()
		_ = s.process.Wait()
		s.agent.Stop()
		s.process = nil
	}
}

func (s *site) proc(name string) string {
	return string(must(os.ReadFile(fmt.Sprintf("/proc/%d/%s", s.process.Process.Pid, name))))
}

// awaitIdle waits for the end of the sweep for leftovers, which follows each start.
func (s *site) awaitIdle() {
	for before := ""; ; time.Sleep(200 * time.Millisecond) {
		cpuTime := strings.Join(strings.Fields(s.proc("stat"))[13:15], " ")
		if cpuTime == before {
			return
		}
		before = cpuTime
	}
}

// memory is the resident bytes that are the process's own.
func (s *site) memory() float64 {
	_, rest, _ := strings.Cut(s.proc("status"), "RssAnon:")
	var kilobytes float64
	must(fmt.Sscan(rest, &kilobytes))
	return kilobytes * 1024
}

// lookups returns the rate of hits on evenly spread keys.
func (s *site) lookups() float64 {
	var hits atomic.Int64
	var callers sync.WaitGroup
	began := time.Now()
	for range 16 {
		callers.Go(func() {
			for time.Since(began) < time.Second {
				request := &pb.LookupRequest{Key: postKey(1 + rand.IntN(s.entries)), Variants: []string{""}, InlineLimit: 1 << 20}
				if response := must(s.agent.Cache.Lookup(s.b.Context(), request)); response.Outcome != pb.LookupResponse_OUTCOME_FRESH {
					s.b.Errorf("%s: %v", request.Key, response.Outcome)
				}
				hits.Add(1)
			}
		})
	}
	callers.Wait()
	return float64(hits.Load()) / time.Since(began).Seconds()
}

// purge returns the microseconds of a purge of every entry. It then rewinds the journal for the next round.
func (s *site) purge() float64 {
	journal := must(os.OpenFile(filepath.Join(s.dir, "cache.journal"), os.O_RDWR, 0))
	defer journal.Close()
	start, size := make([]byte, 4096), must(journal.Stat()).Size()
	must(journal.ReadAt(start, 0))
	s.start()
	timed := func(tag string, want int) time.Duration {
		selector := &pb.Selector{Kind: pb.Selector_KIND_TAG, Value: tag, Site: "blog.example.com"}
		began := time.Now()
		if count := must(s.agent.Cache.Purge(s.b.Context(), &pb.PurgeRequest{Selectors: []*pb.Selector{selector}})).Count; count != int64(want) {
			s.b.Fatalf("purged %d entries, want %d", count, want)
		}
		return time.Since(began)
	}
	timed("warm-up", 0)
	took := timed("b1f_", s.entries)
	s.kill()
	must(journal.WriteAt(start, 0))
	check(s.b, journal.Truncate(size))
	check(s.b, journal.Sync())
	return float64(took.Microseconds())
}
