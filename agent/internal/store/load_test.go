package store

import (
	"errors"
	"os"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// reopenLoading opens the store again, and returns a function that lets it finish loading.
func (f *fixture) reopenLoading(meanwhile ...func()) (finish func()) {
	f.t.Helper()
	hold := make(chan struct{})
	f.options.HoldLoad = hold
	f.reopen(meanwhile...)
	return func() {
		close(hold)
		<-f.Loaded()
	}
}

func twoPages(t *testing.T) *fixture {
	f := open(t, t.TempDir(), 8<<20)
	f.put(page("/edited", "post"), "old")
	f.put(page("/kept"), "kept")
	return f
}

func TestLoadingStoreTakesPurges(t *testing.T) {
	f := twoPages(t)
	finish := f.reopenLoading()
	equal(t, "a lookup while loading", f.get("/kept"), absent)
	equal(t, "a put is refused", errors.Is(f.tryPut(page("/new"), "new"), ErrLoading), true)
	f.Purge(tagged("post"))
	check(t, f.Sync())
	listed := make(chan int)
	go func() {
		found, _ := f.Select(&purge.Selector{}, 0, 10)
		listed <- len(found)
	}()

	finish()
	equal(t, "entries in a listing that began while loading", <-listed, 1)
	equal(t, "the purged page", f.get("/edited"), absent)
	equal(t, "the other page", f.get("/kept"), "kept")

	f.put(page("/edited", "post"), "new")
	f.reopenLoading()()
	equal(t, "a page that was stored after the purge", f.get("/edited"), "new")
}

func TestDeferredPurgesOutlastStartsThatNeverFinishLoading(t *testing.T) {
	f := twoPages(t)
	f.put(page("/blog/1"), "old")
	pattern := &purge.Selector{Kind: purge.KindRegex, Value: "^/blog/", Stale: true}
	check(t, pattern.Compile())
	for _, selectors := range [][]*purge.Selector{tagged("post"), {pattern}} {
		f.reopenLoading()
		f.Purge(selectors)
		check(t, f.Sync())
	}
	f.options.HoldLoad = nil
	for range 2 {
		f.reopen()
		equal(t, "the page with the tag", f.get("/edited"), absent)
		equal(t, "the page that the pattern matches", f.get("/blog/1"), "stale old")
		equal(t, "the other page", f.get("/kept"), "kept")
	}
}

func TestDamagedDeferredPurgesEmptyTheStore(t *testing.T) {
	f := twoPages(t)
	f.reopenLoading()
	f.Purge(tagged("post"))
	check(t, f.Sync())
	f.reopenLoading(func() { check(t, os.Truncate(f.path(deferredName), 30)) })()
	equal(t, "entries", f.Stats("").Entries, 0)
}

func TestPurgeThatCannotBeDeferredWaitsForTheLoad(t *testing.T) {
	f := twoPages(t)
	finish := f.reopenLoading()
	check(t, os.Mkdir(f.path(deferredName), dirMode))
	f.Purge(tagged("post"))
	loadingAtReturn := make(chan bool)
	go func() { loadingAtReturn <- f.Sync() != nil || f.Loading() }()
	finish()
	equal(t, "Sync failed, or returned before the load", <-loadingAtReturn, false)
	f.reopenLoading()()
	equal(t, "the purged page", f.get("/edited"), absent)
}

func TestEntriesHiddenWhileLoadingStayHidden(t *testing.T) {
	f := twoPages(t)
	finish := f.reopenLoading()
	f.Hide()
	finish()
	equal(t, "hidden", f.get("/kept"), absent)
	f.Reveal()
	equal(t, "revealed", f.get("/kept"), "kept")
}

func FuzzDeferredPurges(f *testing.F) {
	f.Add([]byte(`[{"Kind":5,"Value":"^/a"},{}]`))
	f.Add([]byte(`[null]`))
	f.Fuzz(func(_ *testing.T, payload []byte) {
		d := &deferredPurges{}
		if d.decode(journal.Record{Kind: kindSelectors, Payload: payload}) == nil {
			for _, selector := range d.selectors {
				selector.Matches(&purge.Subject{URL: "/a"}) // It panics unless the selector was compiled.
			}
		}
	})
}
