package service_test

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestListPages(t *testing.T) {
	a := start(t)
	for i := range 25 {
		entry := page(fmt.Sprint("/img/x?", i), "img")
		entry.Headers = []*pb.Header{{Name: "content-type", Value: []byte("image/\xff")}}
		a.Put(t, entry, []byte("12345"))
		a.Put(t, page(fmt.Sprint("/other/", i)), nil)
	}
	part := page("/img/x?part", "img")
	part.Part = true
	a.Put(t, part, nil)
	for _, selector := range []*pb.Selector{
		{Kind: pb.Selector_KIND_WILDCARD, Value: "/img/*"}, {Kind: pb.Selector_KIND_PATH, Value: "/img/x"}, tag("img"),
	} {
		seen := map[string]bool{}
		request := &pb.ListRequest{Selector: selector, PageSize: 10}
		for more := true; more; more = request.PageToken != "" {
			response := must(a.Admin.List(t.Context(), request))
			equal(t, "page within its size", len(response.Entries) <= 10, true)
			for _, item := range response.Entries {
				equal(t, "listed twice", seen[item.Id], false)
				equal(t, "listing", fmt.Sprint(item.Size, " ", item.ContentType), "5 image/\uFFFD")
				seen[item.Id] = true
			}
			request.PageToken = response.NextPageToken
		}
		equal(t, fmt.Sprint("entries for ", selector), len(seen), 25)
	}
	_, err := a.Admin.List(t.Context(), &pb.ListRequest{PageToken: "?"})
	fails(t, "a bad token", err, codes.InvalidArgument)
}

func TestGetEntryWithholdsPrivateBodies(t *testing.T) {
	a := start(t)
	private := page("/a")
	private.Variant, private.Subject.Client = "ann", "ann"
	a.Put(t, page("/a"), []byte("public"))
	a.Put(t, private, []byte("secret"))
	data := map[string]string{}
	for _, entry := range must(a.Admin.GetEntry(t.Context(), &pb.GetEntryRequest{Key: "/a", InlineLimit: 100})).Entries {
		data[entry.Variant] = string(entry.Bodies[0].Data)
	}
	equal(t, "bodies", fmt.Sprint(data), "map[:public ann:]")
}

func TestExpunge(t *testing.T) {
	a := start(t)
	a.Put(t, page("/a"), nil)
	must(a.KeyValue.Set(t.Context(), &pb.SetValueRequest{Value: &pb.Value{Subject: page("/v").Subject, Data: []byte("v")}}))
	equal(t, "entries", must(a.Admin.Expunge(t.Context(), &pb.ExpungeRequest{})).Entries, 1)
	a.lacks("/a")
	equal(t, "values kept", a.stats().Values, 1)
	equal(t, "values cleared", must(a.Admin.Expunge(t.Context(), &pb.ExpungeRequest{IncludeValues: true})).Values, 1)
}

func TestRemovalsGiveTheirCause(t *testing.T) {
	a := start(t, "--max-size=1m")
	stream := must(a.Admin.Removals(t.Context(), &pb.RemovalsRequest{}))
	must(stream.Header())
	next := func(entry *pb.Entry, cause pb.Removal_Cause) {
		t.Helper()
		removal := must(stream.Recv())
		equal(t, "removal", fmt.Sprint(removal.Id, removal.Subject.Key, removal.Cause), fmt.Sprint(entry.Id, entry.Subject.Key, cause))
	}
	first, second := a.Put(t, page("/a"), nil), a.Put(t, page("/a", "t"), nil)
	next(first, pb.Removal_CAUSE_REPLACED)
	a.purge(tag("t"))
	next(second, pb.Removal_CAUSE_PURGED)
	old := page("/old")
	old.BornAt, old.FreshUntil, old.KeepUntil = 1, 2, 3
	next(a.Put(t, old, nil), pb.Removal_CAUSE_EXPIRED)
	oldest := a.Put(t, page("/1"), make([]byte, 400<<10))
	a.Put(t, page("/2"), make([]byte, 400<<10))
	a.Put(t, page("/3"), make([]byte, 400<<10))
	next(oldest, pb.Removal_CAUSE_EVICTED)
}

func TestRecentPurges(t *testing.T) {
	a := start(t)
	for i := range 105 {
		a.purge(tag(fmt.Sprint(i)))
	}
	a.Put(t, page("/a", "last"), nil)
	a.purge(tag("last"))
	records := must(a.Admin.RecentPurges(t.Context(), &pb.RecentPurgesRequest{})).Purges
	equal(t, "records", len(records), 100)
	equal(t, "newest", fmt.Sprint(records[0].Purge.Selectors[0].Value, records[0].Count), "last1")
}

func TestReportsAddUp(t *testing.T) {
	a := start(t)
	report := func(w *watcher, report *pb.Report) {
		_ = w.Send(&pb.WatchRequest{Report: report, Ping: 1})
		must(w.Recv())
	}
	first, second := a.watch("first"), a.watch("second")
	for i, w := range []*watcher{first, second, second} {
		report(w, &pb.Report{
			Counts: []*pb.Count{{Middleware: "m", Result: "hit", Requests: 2, Bytes: 10, Example: fmt.Sprint("/", i)}, {Middleware: "n", Requests: 1}},
			Memory: []*pb.MemoryUse{{Middleware: "m", Entries: 5}},
		})
	}
	a.Put(t, page("/a"), nil)
	own := must(a.Cache.Stats(t.Context(), &pb.StatsRequest{Middleware: "m"}))
	equal(t, "rows", len(own.Counts), 1)
	equal(t, "totals", fmt.Sprint(own.Counts[0].Requests, own.Counts[0].Bytes, own.Counts[0].Example), "6 30/2")
	equal(t, "memory", own.Memory[0].Entries, 10)
	equal(t, "entries of another middleware", own.Entries, 0)
	second.cut()
	eventually(t, "the memory of a plugin that left is forgotten", func() bool { return a.stats().Memory[0].Entries == 5 })

	flood := &pb.Report{}
	for i := range 10_000 {
		flood.Counts = append(flood.Counts, &pb.Count{Middleware: fmt.Sprint(i), Result: fmt.Sprint(i), Requests: 1, Example: strings.Repeat("€", 200)})
	}
	report(first, flood)
	counts := a.stats().Counts
	var total int64
	for _, count := range counts {
		total += count.Requests
	}
	equal(t, "requests", total, 10_009)
	equal(t, "rows are bounded", len(counts) < 4200, true)
}
