package store

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/index"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/journal"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var writeSample = flag.Bool("write-sample", false, "add the sample store of a new format to testdata")

// TestWriteSample uses every kind of record. A sample is written once and never changed.
func TestWriteSample(t *testing.T) {
	if !*writeSample {
		t.Skip("needs -write-sample")
	}
	f := open(t, t.TempDir(), 1<<20)
	full := page("/full?q=1", "tag", "public:café")
	full.Subject.Middleware, full.Subject.Rule, full.Subject.Client = "cache", "rule", "client"
	full.Variant, full.Vary, full.Status, full.BornAt, full.StaleIfErrorMs = "variant", "Accept", 404, 1_700_000_000_000, 60_000
	full.Headers = []*pb.Header{{Name: "X-Raw", Value: []byte("\xff")}}
	must(f.AddCopies(must(ParseID(f.put(full, "full body").Id)), firstByte))
	f.put(page("/replaced"), "first")
	refreshed := f.put(page("/replaced"), "second")
	refreshed.Status = 203
	check(t, f.Refresh(refreshed, func(*pb.Subject) bool { return true }))
	for _, name := range []string{"removed", "stale", "removed-group", "stale-group"} {
		f.put(page("/"+name, name), name)
	}
	f.Purge([]*purge.Selector{{Kind: purge.KindTag, Value: "removed"}, {Kind: purge.KindTag, Value: "stale", Stale: true}})
	must(f.AddCopies(f.index.ID(f.index.Find("/stale", "")), firstByte))
	for kind, tag := range map[byte]string{kindRemoveGroup: "removed-group", kindStaleGroup: "stale-group"} {
		group := index.Group{Scope: index.Scope{Site: "example.com", Host: "example.com"}, Tagged: true, Tag: tag}
		f.change(func() { f.recordRemovals(must(appendGroups(nil, kind, []index.Group{group}))) })
	}
	f.reopen(func() { check(t, os.CopyFS(fmt.Sprint("testdata/format-", journal.Version), os.DirFS(f.Dir()))) })
}

func TestEveryFormatOpensWhole(t *testing.T) {
	for version := 1; version <= journal.Version; version++ {
		dir := filepath.Join(t.TempDir(), "store")
		check(t, os.CopyFS(dir, os.DirFS(fmt.Sprint("testdata/format-", version))))
		f := open(t, dir, 1<<20)
		found, _ := f.Select(&purge.Selector{}, 0, 100)
		var got []string
		for _, item := range found {
			entry := item.Entry
			line := fmt.Sprint(entry.Subject.Url, " ", entry.Status, " stale=", entry.PurgedStale)
			for _, body := range entry.Bodies {
				line += fmt.Sprintf(" %s:%s", body.Encoding, must(f.ReadBody(entry, body)))
			}
			got = append(got, line)
		}
		slices.Sort(got)
		equal(t, "entries", strings.Join(got, "\n"), `/full?q=1 404 stale=false :full body gzip:f br:f zstd:f
/replaced 203 stale=false :second
/stale 200 stale=true :stale gzip:s br:s zstd:s
/stale-group 200 stale=true :stale-group`)

		full, _ := f.Lookup("/full?q=1", "Accept", []string{"variant"}, 1_700_000_000_000)
		entry := full.Entry
		equal(t, "details", fmt.Sprintf("%q %d %d %q %q", entry.Headers[0].Value, entry.BornAt, entry.StaleIfErrorMs, entry.Subject.Middleware, entry.Subject.Rule),
			`"\xff" 1700000000000 60000 "cache" "rule"`)
		equal(t, "purged by tag and client", f.Purge([]*purge.Selector{{Kind: purge.KindTag, Value: "café", Client: "client"}}), 1)
	}
}
