package service_test

import (
	"context"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func (a *agent) purgeLater() <-chan *pb.PurgeResponse {
	return later(func() (*pb.PurgeResponse, error) {
		return a.Cache.Purge(a.t.Context(), &pb.PurgeRequest{Selectors: []*pb.Selector{tag("t")}})
	})
}

func returns(t *testing.T, purge <-chan *pb.PurgeResponse) {
	t.Helper()
	select {
	case response := <-purge:
		if response == nil {
			t.Fatal("the purge failed")
		}
	case <-time.After(time.Minute):
		t.Fatal("the purge is still waiting")
	}
}

func TestPurgeCountsAndLasts(t *testing.T) {
	for _, n := range []int{3, 600} {
		a := start(t)
		for i := range n {
			a.Put(t, page(fmt.Sprint("/", i), "all", fmt.Sprint("half", i%2)), nil)
		}
		part := page("/slice", "all")
		part.Part = true
		a.Put(t, part, nil)
		a.Put(t, page("/kept"), []byte("kept"))
		equal(t, "count", a.purge(tag("half0"), tag("all"), tag("all")), int64(n))
		equal(t, "count again", a.purge(tag("half1")), 0)
		equal(t, "entries", a.stats().Entries, 1)
		a.Put(t, page("/1", "all"), []byte("new"))
		for range 2 {
			a.lacks("/0")
			a.lacks("/slice")
			a.serves("/1", "new")
			a.serves("/kept", "kept")
			a = a.restart()
		}
	}
}

func TestBadPurgeChangesNothing(t *testing.T) {
	a := start(t)
	a.Put(t, page("/a", "t"), []byte("x"))
	for _, selectors := range [][]*pb.Selector{
		nil, {tag("t"), {Kind: pb.Selector_KIND_REGEX, Value: "("}}, {{Kind: 99}}, {tag("t"), tag(strings.Repeat("x", 4<<20))},
	} {
		_, err := a.Cache.Purge(t.Context(), &pb.PurgeRequest{Selectors: selectors})
		fails(t, "purge", err, codes.InvalidArgument)
	}
	a.serves("/a", "x")
}

func TestPurgeBeforeThePut(t *testing.T) {
	a := start(t)
	fence := a.Service.Fence()
	must(a.Cache.Purge(t.Context(), &pb.PurgeRequest{Id: "p", Selectors: []*pb.Selector{tag("t")}}))
	put := func(entry *pb.Entry) string {
		return must(a.TryPut(t.Context(), &pb.PutHead{Entry: entry, Fence: fence}, nil)).Refused
	}
	equal(t, "a matching entry", put(page("/a", "t")), "purged")
	equal(t, "another entry", put(page("/b", "u")), "")
	fence.OwnPurge = "p"
	equal(t, "the response that carried the purge", put(page("/a", "t")), "")

	for range 8 {
		a.purge(tag(strings.Repeat("x", 2<<20+1)))
	}
	equal(t, "an entry older than the purges that are remembered", put(page("/b", "u")), "purged")
}

func TestPurgeDuringThePut(t *testing.T) {
	a := start(t)
	entry := page("/a", "t")
	w := a.open(entry, "", -1, "one")
	reader := a.get(entry.Id + "/identity").Body
	a.purge(tag("t"))
	a.lookup(contend("/a", time.Minute), claimed)
	w.write("two")
	equal(t, "refusal", w.commit().Refused, "purged")
	equal(t, "what the earlier reader got", string(must(io.ReadAll(reader))), "onetwo")
	a.lacks("/a")
}

func TestPurgeWaitsForEveryWatcher(t *testing.T) {
	a := startWithLease(t, time.Hour)
	first, second := a.watch("first"), a.watch("second")
	_ = second.Send(&pb.WatchRequest{Ack: 1000, Ping: 1})
	must(second.Recv())
	purge := a.purgeLater()
	for _, w := range []*watcher{first, second} {
		event := must(w.Recv())
		equal(t, "sequence", event.Sequence, w.welcome.Sequence+1)
		equal(t, "has an id", event.Purge.Id != "", true)
		pending(t, "the purge", purge)
		_ = w.Send(&pb.WatchRequest{Ack: event.Sequence})
	}
	returns(t, purge)
}

func TestPurgeOutwaitsASilentWatcherEvenIfItPings(t *testing.T) {
	const lease = 200 * time.Millisecond
	a := startWithLease(t, lease)
	pinged := time.Now()
	w := a.watch("w")
	go func() {
		for w.Send(&pb.WatchRequest{Ping: 1}) == nil {
			time.Sleep(lease / 10)
		}
	}()
	returns(t, a.purgeLater())
	if waited := time.Since(pinged); waited < lease {
		t.Fatalf("the purge returned %v into the lease", waited)
	}
}

func TestPluginCountsAsAttachedFromItsFirstReport(t *testing.T) {
	a := startWithLease(t, time.Hour)
	stream := must(a.Cache.Watch(t.Context()))
	_ = stream.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: "w"}, Ping: 1})
	must(stream.Recv())
	equal(t, "pong", must(stream.Recv()).Pong, 1)
	equal(t, "attached with a lease alone", a.stats().Watchers, 0)
	_ = stream.Send(&pb.WatchRequest{Report: &pb.Report{}, Ping: 2})
	equal(t, "pong", must(stream.Recv()).Pong, 2)
	equal(t, "attached after a report", a.stats().Watchers, 1)
}

func TestLeaseOutlivesABrokenStream(t *testing.T) {
	a := startWithLease(t, time.Hour)
	a.watch("broken").cut()
	clean := a.watch("clean")
	equal(t, "close", clean.CloseSend(), nil)
	eventually(t, "both have left", func() bool { return a.stats().Watchers == 0 })
	purge := a.purgeLater()
	eventually(t, "the purge is applied", func() bool { return a.stats().Purges == 1 })
	pending(t, "the purge", purge)
	a.watch("broken")
	returns(t, purge)
}

func TestLeaseOutlivesTheAgent(t *testing.T) {
	a := startWithLease(t, time.Hour)
	before := a.watch("w").welcome
	a.Stop()
	a = startWithLease(t, time.Hour, "--dir", a.Dir)
	purge := a.purgeLater()
	eventually(t, "the purge is applied", func() bool { return a.stats().Purges == 1 })
	pending(t, "the purge", purge)
	equal(t, "same epoch", a.watch("w").welcome.Epoch == before.Epoch, false)
	returns(t, purge)

	a.Stop()
	a = startWithLease(t, 50*time.Millisecond, "--dir", a.Dir)
	returns(t, a.purgeLater())
}

func TestWatcherThatFallsBehindIsCutOff(t *testing.T) {
	a := startWithLease(t, time.Millisecond)
	w := a.watch("w")
	const purges = 40
	for range purges {
		a.purge(tag(strings.Repeat("x", 2<<20)))
	}
	_ = w.Send(&pb.WatchRequest{Ping: 1})
	for sequence := uint64(1); ; sequence++ {
		event, err := w.Recv()
		if err != nil {
			fails(t, "the stream", err, codes.ResourceExhausted)
			return
		}
		equal(t, "next event, with no gap and no pong", event.Sequence, sequence)
	}
}

func TestHide(t *testing.T) {
	a := start(t)
	w := a.watch("w")
	a.Put(t, page("/a"), []byte("a"))
	a.Put(t, page("/b", "t"), []byte("b"))
	running := a.open(page("/c"), "", -1, "c")
	a.Service.Hide()
	equal(t, "event", must(w.Recv()).Purge.Source, "cluster")
	equal(t, "close", w.CloseSend(), nil)
	equal(t, "the running put", running.commit().Refused, "purged")
	a.lacks("/a")
	equal(t, "stored", must(a.Service.Store(t.Context(), &pb.PutHead{Entry: page("/d"), Fence: a.Service.Fence(), Size: 1}, []byte("d"))), true)
	a.serves("/d", "d")
	equal(t, "hidden entries purged", a.purge(tag("t")), 1)
	a.Service.Reveal()
	a.serves("/a", "a")
	a.lacks("/b")
}

func TestRuleChangesAreMergedDeliveredAndKept(t *testing.T) {
	a := startWithLease(t, time.Hour)
	set := func(ctx context.Context, change *pb.RuleChange) (*pb.SetRulesResponse, error) {
		return a.Cache.SetRules(ctx, &pb.SetRulesRequest{Rules: []*pb.RuleChange{change}})
	}
	must(set(t.Context(), &pb.RuleChange{Middleware: "m", Rule: "r", State: pb.RuleChange_STATE_DISABLED}))
	w := a.watch("w")
	call := later(func() (*pb.SetRulesResponse, error) {
		return set(t.Context(), &pb.RuleChange{Middleware: "m", Rule: "r", Ttl: "2h"})
	})
	event := must(w.Recv())
	equal(t, "delivered", event.Rules[0].Ttl, "2h")
	pending(t, "the change", call)
	_ = w.Send(&pb.WatchRequest{Ack: event.Sequence})
	equal(t, "succeeded", <-call != nil, true)

	for _, bad := range []*pb.RuleChange{{}, {Rule: "r", Ttl: "soon"}, {Rule: "r", State: 9}, {Rule: strings.Repeat("r", 600)}} {
		_, err := set(t.Context(), bad)
		fails(t, "a bad change", err, codes.InvalidArgument)
	}
	flood := &pb.SetRulesRequest{}
	for i := range 5000 {
		flood.Rules = append(flood.Rules, &pb.RuleChange{Rule: fmt.Sprint(i)})
	}
	_, err := a.Cache.SetRules(t.Context(), flood)
	fails(t, "too many changes", err, codes.ResourceExhausted)

	kept := a.restart().watch("w").welcome.Rules
	equal(t, "changes", len(kept), 1)
	equal(t, "merged", fmt.Sprint(kept[0].State, " ", kept[0].Ttl), "STATE_DISABLED 2h")
}
