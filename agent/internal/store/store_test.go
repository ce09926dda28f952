package store

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// compactNow stands in for the background job, which it stops first.
func (f *fixture) compactNow(meanwhile func()) {
	f.t.Helper()
	close(f.stop)
	f.workers.Wait()
	f.stop = make(chan struct{})
	next := must(journal.Create(f.path(newJournalName)))
	snap := f.snapshot()
	meanwhile()
	check(f.t, f.copyLive(snap, next))
	meanwhile()
	check(f.t, f.switchTo(next, snap))
	check(f.t, snap.journal.Close())
	f.workers.Go(f.keepHouse)
}

func TestRandomHistorySurvivesCompactionsAndRestarts(t *testing.T) {
	r := rand.New(rand.NewPCG(5, 6))
	f := open(t, t.TempDir(), 1<<30)
	entries, bodies := map[string]*pb.Entry{}, map[string]string{}
	tags := func() []string { return []string{fmt.Sprint("big", r.IntN(2)), fmt.Sprint("small", r.IntN(40))} }
	change := func() {
		for range r.IntN(400) {
			key := fmt.Sprint("/", r.IntN(1000))
			switch entry := entries[key]; {
			case entry == nil || r.IntN(3) == 0:
				bodies[key] = fmt.Sprint(r.Uint64())
				entries[key] = f.put(page(key, tags()...), bodies[key])
			case r.IntN(2) == 0:
				entry.Subject.Tags, bodies[key] = tags(), strings.TrimPrefix(bodies[key], "stale ")
				check(t, f.Refresh(entry, func(*pb.Subject) bool { return true }))
			default:
				must(f.AddCopies(must(ParseID(entry.Id)), firstByte))
			}
		}
		selectors := tagged(tags()[r.IntN(2)])
		selectors[0].Stale = r.IntN(2) == 0
		var want int64
		for key, entry := range entries {
			if slices.Contains(entry.Subject.Tags, selectors[0].Value) {
				want++
				if bodies[key] = "stale " + strings.TrimPrefix(bodies[key], "stale "); !selectors[0].Stale {
					delete(entries, key)
					delete(bodies, key)
				}
			}
		}
		equal(t, "purged", f.Purge(selectors), want)
	}
	for range 24 {
		if change(); r.IntN(2) == 0 {
			f.compactNow(change)
		}
		if r.IntN(2) == 0 {
			f.reopen()
		}
		equal(t, "entries", f.Stats("").Entries, int64(len(bodies)))
		for key, body := range bodies {
			equal(t, key, f.get(key), body)
		}
	}
	f.Purge([]*purge.Selector{{}})
	f.reopen()
	eventually(t, "every file is gone", func() bool { return len(f.files()) == 0 })
}

func TestReadersAreUndisturbedByCompaction(t *testing.T) {
	f := open(t, t.TempDir(), 1<<30)
	f.put(page("/steady"), "steady")
	f.compactNow(func() {})
	var done atomic.Bool
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() {
			for !done.Load() {
				if got := f.get("/steady"); got != "steady" {
					t.Errorf("read %q", got)
					return
				}
			}
		})
	}
	for range 15 {
		f.put(page("/churn"), "x")
		check(t, f.compact())
	}
	done.Store(true)
	readers.Wait()
}

func TestJournalShrinksByItself(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	for range 1000 {
		f.put(page("/a"), "latest")
	}
	eventually(t, "the journal is compacted", func() bool { return must(os.Stat(f.path(journalName))).Size() < 40<<10 })
	f.reopen()
	equal(t, "the entry", f.get("/a"), "latest")
}

func TestSizeLimitHoldsAndAScanSparesPopularEntries(t *testing.T) {
	const limit = 4 << 20
	f := open(t, t.TempDir(), limit)
	for i := range 20 {
		key := fmt.Sprint("/popular/", i)
		f.put(page(key), filled(key, 40_000))
		f.Touch(key, "", 2, 0)
	}
	for i := range 1000 {
		f.put(page(fmt.Sprint("/scan/", i)), filled("scan", 40_000))
		if used := f.Stats("").Bytes; used > limit+4096 {
			t.Fatalf("the store holds %d bytes", used)
		}
	}
	eventually(t, "the folder is within the limit", func() bool { return f.diskUse() <= limit })
	for i := range 20 {
		key := fmt.Sprint("/popular/", i)
		equal(t, key, f.get(key), filled(key, 40_000))
	}

	f.reopen(func() { f.options.MaxSize = limit / 4 })
	eventually(t, "a lowered limit is met", func() bool { return f.diskUse() <= limit/4 })
}

func TestFloodsStayWithinTheMemoryLimit(t *testing.T) {
	const limit = 256 << 10
	for name, vary := range map[string]func(*pb.Entry, string){
		"urls":     func(e *pb.Entry, n string) { e.Subject.Url += filled(n, 500) },
		"hosts":    func(e *pb.Entry, n string) { e.Subject.Host, e.Subject.Site = n, n },
		"clients":  func(e *pb.Entry, n string) { e.Subject.Key, e.Subject.Client, e.Variant = "/", n, n },
		"vary":     func(e *pb.Entry, n string) { e.Vary = filled(n, 500) },
		"tag sets": func(e *pb.Entry, n string) { e.Subject.Tags = strings.Split(n+"a,"+n+"b,"+n+"c", ",") },
	} {
		t.Run(name, func(t *testing.T) {
			f := openWith(t, Options{Dir: t.TempDir(), MaxSize: 1 << 30, MaxMemory: limit})
			for i := range 2000 {
				entry := page(fmt.Sprint("/", i))
				vary(entry, fmt.Sprint(i))
				f.put(entry, "")
			}
			f.change(func() { equal(t, "index within the limit", f.index.Memory() <= limit+4096, true) })
			equal(t, "evicted some", f.Stats("").Evicted > 0, true)
		})
	}
}

func TestBodiesBeingWrittenCountAgainstTheLimit(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	f.put(page("/old"), filled("old", 400<<10))
	var errs []error
	for range 3 {
		w := must(f.Create(page("/"), -1))
		defer w.Close()
		_, err := w.Write(make([]byte, 400<<10))
		errs = append(errs, err)
	}
	equal(t, "errors", fmt.Sprint(errs), fmt.Sprint([]error{nil, nil, errNoRoom}))
	equal(t, "the entry that made room", f.get("/old"), absent)
}

func TestIdleEntriesExpireWithoutALookup(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	now := time.Now()
	short, inactive := page("/short"), page("/inactive")
	short.FreshUntil, inactive.InactiveMs = now.Add(time.Hour).UnixMilli(), (2 * time.Hour).Milliseconds()
	for _, entry := range []*pb.Entry{short, inactive, page("/forever")} {
		f.put(entry, "x")
	}
	for hours, want := range []int64{3, 2, 1, 1} {
		f.expire(0, now.Add(time.Duration(hours)*time.Hour+30*time.Minute).UnixMilli())
		equal(t, fmt.Sprint("entries after hour ", hours), f.Stats("").Entries, want)
	}
	eventually(t, "their files are gone", func() bool { return len(f.files()) == 1 })
}

func TestSecondStoreOnAFolderIsRefused(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	if _, err := Open(f.options); err == nil || !strings.Contains(err.Error(), "another agent is using "+f.Dir()) {
		t.Fatalf("got %v", err)
	}
}

func TestOthersHaveNoAccess(t *testing.T) {
	f := open(t, filepath.Join(t.TempDir(), "store"), 1<<20)
	f.put(page("/a"), "x")
	check(t, filepath.WalkDir(f.Dir(), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && must(entry.Info()).Mode().Perm()&0o027 != 0 {
			t.Errorf("%s has mode %v", path, must(entry.Info()).Mode())
		}
		return err
	}))
}

func TestLeftoversAreSweptAndNothingElse(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	kept := f.path(f.put(page("/a"), "kept").Bodies[0].Path)
	foreign := filepath.Join(filepath.Dir(kept), "notes.txt")
	f.reopen(func() {
		for _, path := range []string{foreign, kept + ".br", kept[:len(kept)-6] + "000000", f.path(newJournalName)} {
			check(t, os.WriteFile(path, []byte("x"), 0o600))
		}
	})
	running := must(f.Create(page("/"), -1))
	defer running.Close()
	eventually(t, "the leftovers are gone", func() bool { return len(f.files()) == 3 })
	f.sweepLeftovers()
	for _, path := range []string{kept, foreign, f.path(running.body().Path)} {
		must(os.Stat(path))
	}
}

func TestSlowSubscriberLearnsWhatItMissed(t *testing.T) {
	f := open(t, t.TempDir(), 1<<20)
	removals, cancel, _ := f.Subscribe()
	defer cancel()
	item := garbage{journal: f.journal}
	for range feedLength + 5 {
		f.feed.announce(item)
	}
	for range feedLength {
		<-removals
	}
	f.feed.announce(item)
	equal(t, "missed", (<-removals).Missed, 5)
}
