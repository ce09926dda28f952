package store

import (
	"errors"
	"fmt"
	"testing"
)

// fill stores pages of about 64 KiB for a site, and hits each of them.
func (f *fixture) fill(site string, pages int) {
	f.t.Helper()
	for i := range pages {
		entry := page(fmt.Sprint("/", site, i))
		entry.Subject.Site = site
		f.put(entry, filled(site, 60_000))
		f.Touch(entry.Subject.Key, "", 2, 0)
	}
}

func (f *fixture) entriesOf(site string) int64 {
	entries, _, _ := f.UsageOf(site)
	return entries
}

func TestLargeWritesSpareEntriesThatHaveHits(t *testing.T) {
	for _, size := range []int64{-1, 3 << 20} {
		f := open(t, t.TempDir(), 8<<20)
		f.fill("example.com", 100)
		for i := range 4 {
			w, err := f.Create(page(fmt.Sprint("/video", i)), size)
			if err == nil {
				defer w.Close()
			}
			for written := 0; err == nil && written < 3<<20; written += 64 << 10 {
				_, err = w.Write(make([]byte, 64<<10))
			}
			equal(t, "refused", errors.Is(err, ErrUnproven), true)
		}
		f.put(page("/small"), "small pages go on")
		equal(t, "entries", f.entriesOf("example.com"), 101)
	}
}

func TestLargeFileInDemandGetsIn(t *testing.T) {
	f := open(t, t.TempDir(), 8<<20)
	f.fill("example.com", 120)
	video, requests := filled("video", 2<<20), 1
	for ; f.tryPut(page("/video"), video) != nil && requests < 10; requests++ {
		equal(t, "entries", f.entriesOf("example.com"), 120)
	}
	equal(t, "requests for a quarter of the store", requests, 3)
	for i := range 100 {
		f.put(page(fmt.Sprint("/scan", i)), filled("scan", 60_000))
	}
	equal(t, "the file", f.get("/video"), video)
	f.put(page("/video"), video)
	f.change(func() { equal(t, "open accounts", len(f.admission.bySite), 0) })
}

func TestSiteQuota(t *testing.T) {
	quotas := Quotas{Default: 1 << 20, Sites: map[string]int64{"large": 0}}
	f := openWith(t, Options{Dir: t.TempDir(), MaxSize: 1 << 30, MaxMemory: 1 << 30, Quotas: quotas})
	f.fill("large", 40)
	f.fill("example.com", 40)
	equal(t, "a site without a quota", f.entriesOf("large"), 40)
	equal(t, "a site with one", f.entriesOf("example.com"), 16)
	equal(t, "a body past half of it", errors.Is(f.tryPut(page("/big"), filled("x", 600<<10)), ErrTooLarge), true)

	f.reopen(func() { quotas.Sites["large"] = 512 << 10 })
	eventually(t, "a lowered quota is met", func() bool { return f.entriesOf("large") == 8 })
}
