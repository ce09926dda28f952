package memory

import (
	"container/list"
	"fmt"
	"math/rand"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

var anybody = &request.Visitor{}

func page(name string, size int, backed bool, tags ...string) *Entry {
	e := NewEntry(&wire.Entry{
		ID: name, Subject: &purge.Subject{Key: name, URL: name, Tags: tags}, Status: 200, FreshUntil: 100, KeepUntil: 200,
		Bodies: []*wire.Body{{Size: int64(size), Data: make([]byte, size)}},
	}, http.Header{"Content-Type": {"text/html"}}, nil)
	e.Backed = backed
	return e
}

func limited(bytes int64, entries int) *Tier {
	return NewTier(Limits{Bytes: bytes, Entries: entries, ObjectSize: 20000, Variants: 4})
}

func checkBooks(t *testing.T, tier *Tier) {
	t.Helper()
	heads, bodies, nodes := int64(0), int64(0), 1
	for _, e := range tier.Entries {
		heads += e.headSize
		nodes += 1 + len(e.postings)
		if e.Bodies[0].place != 0 {
			bodies += costOf(e, e.Bodies[0])
			nodes++
		}
	}
	if heads != tier.headBytes || bodies != tier.bodyBytes || nodes != len(tier.nodes.at)-len(tier.nodes.free) {
		t.Fatalf("the tier counts %d + %d bytes, and holds %d + %d in %d nodes", tier.headBytes, tier.bodyBytes, heads, bodies, nodes)
	}
	if heads+bodies > tier.limits.Bytes || len(tier.Entries) > tier.limits.Entries {
		t.Fatalf("%d bytes in %d entries are past %+v", heads+bodies, len(tier.Entries), tier.limits)
	}
}

func TestRandomWorkKeepsTheLimitsAndHonoursPurges(t *testing.T) {
	random, tier := rand.New(rand.NewSource(1)), limited(150000, 40)
	live := map[string]*Entry{}
	for step := 0; step < 20000; step++ {
		name, tag := fmt.Sprint("/", random.Intn(100)), fmt.Sprint("t", random.Intn(20))
		switch choice := random.Intn(100); {
		case choice < 45:
			live[name] = page(name, random.Intn(25000), random.Intn(2) == 0, tag, "all")
			Put(tier, live[name], true, 0)
		case choice < 50:
			tier.Purge(&purge.Selector{Kind: purge.KindTag, Value: tag}, false)
			for other, e := range live {
				if e.Meta.Subject.Tags[0] == tag {
					delete(live, other)
				}
			}
		default:
			found := Find(tier, name, anybody, nil, 0)
			if found != nil && found.Entry != live[name] {
				t.Fatalf("step %d: %s is purged or replaced, and was found", step, name)
			}
			if found != nil && found.Data == nil && Wants(tier, found.Entry, found.Body) {
				tier.Promote(found.Entry, found.Body, make([]byte, found.Body.Size))
			}
		}
		checkBooks(t, tier)
	}
	tier.Purge(&purge.Selector{}, false)
	if len(tier.Entries)+len(tier.index) != 0 {
		t.Errorf("%d entries and %d terms outlive a purge of all", len(tier.Entries), len(tier.index))
	}
}

func TestAssembledPagesCountTowardsTheLimit(t *testing.T) {
	random, tier := rand.New(rand.NewSource(1)), limited(150000, 40)
	kept := 0
	for step := 0; step < 2000; step++ {
		name := fmt.Sprint("/", random.Intn(10))
		if found := Find(tier, name, anybody, nil, 0); found != nil && found.Data != nil {
			AddPrebuilt(tier, found.Entry, found.Body, &Prebuilt{Form: fmt.Sprint(random.Intn(6)), Head: &Head{}, Parts: []*Fragment{}, Data: make([]byte, 4000)})
		} else {
			e := page(name, 5000, random.Intn(2) == 0)
			e.Meta.ESI = true
			Put(tier, e, true, 0)
		}
		checkBooks(t, tier)
		held := 0
		for _, e := range tier.Entries {
			held += 4000 * len(e.Bodies[0].Prebuilt)
		}
		if int64(held) > tier.headBytes {
			t.Fatalf("the tier counts %d bytes beside its bodies, and holds %d of pages", tier.headBytes, held)
		}
		kept += held
	}
	if kept == 0 {
		t.Error("no page was kept")
	}
}

func TestBodiesGoBeforeHeads(t *testing.T) {
	tier := limited(100000, 1000)
	for i := 0; i < 30; i++ {
		Put(tier, page(fmt.Sprint("/", i), 10000, true), true, 0)
	}
	first := Find(tier, "/0", anybody, nil, 0)
	if first == nil || first.Data != nil || Find(tier, "/29", anybody, nil, 0).Data == nil {
		t.Fatal("want the oldest entry as a head alone, and the newest whole")
	}
	if Wants(tier, first.Entry, first.Body) || !Wants(tier, first.Entry, first.Body) {
		t.Error("a full tier should want a body at its second read, and not at its first")
	}
}

func TestBodyPathCannotLeaveTheStore(t *testing.T) {
	e := NewEntry(&wire.Entry{Subject: &purge.Subject{}, Bodies: []*wire.Body{{Path: "bodies/a"}, {Path: "bodies/../../a"}}}, http.Header{}, nil)
	if e.Bodies[0].Path != "bodies/a" || e.Bodies[1].Path != "" {
		t.Errorf("the paths are %q and %q", e.Bodies[0].Path, e.Bodies[1].Path)
	}
}

func TestTimeLimits(t *testing.T) {
	tier := limited(100000, 10)
	idle := page("/idle", 1, false)
	idle.Meta.InactiveMs = 30
	Put(tier, idle, true, 0)
	Put(tier, page("/kept", 1, false), true, 0)
	found := func(name string, now int64) bool { return Find(tier, name, anybody, nil, now) != nil }
	if !found("/idle", 29) || !found("/idle", 58) || found("/idle", 88) || !found("/kept", 199) || found("/kept", 200) {
		t.Error("an entry should last until it has been idle, or is past its use")
	}
	tier.TrustUntil(50)
	if !found("/kept", 49) || found("/kept", 50) {
		t.Error("an entry should be hidden from the end of the lease")
	}
}

func TestLargePurgeEmptiesATierThatTheAgentBacks(t *testing.T) {
	for _, mayClear := range []bool{true, false} {
		tier := limited(1<<30, 1<<20)
		Put(tier, page("/other", 1, true), true, 0)
		for i := 0; i <= maxCandidates; i++ {
			Put(tier, page(fmt.Sprint("/", i), 1, true, "all"), true, 0)
		}
		tier.Purge(&purge.Selector{Kind: purge.KindTag, Value: "all"}, mayClear)
		if kept := Find(tier, "/other", anybody, nil, 0) != nil; kept == mayClear || len(tier.Entries) > 1 {
			t.Errorf("mayClear %t: %d entries are left", mayClear, len(tier.Entries))
		}
	}
}

func TestHitRatioIsAboveLRUUnderAScan(t *testing.T) {
	const size = 200
	random := rand.New(rand.NewSource(2))
	zipf, tier := rand.NewZipf(random, 1.1, 1, 5000), limited(1<<30, size)
	order := list.New()
	places := map[string]*list.Element{}
	ours, theirs := 0, 0
	for i := 0; i < 40000; i++ {
		name := fmt.Sprint("/", zipf.Uint64())
		if i%4 == 0 {
			name = fmt.Sprint("/scan/", i)
		}
		if Find(tier, name, anybody, nil, 0) != nil {
			ours++
		} else {
			Put(tier, page(name, 1, false), true, 0)
		}
		if place := places[name]; place != nil {
			theirs++
			order.MoveToFront(place)
			continue
		}
		places[name] = order.PushFront(name)
		if order.Len() > size {
			delete(places, order.Remove(order.Back()).(string))
		}
	}
	if ours <= theirs {
		t.Errorf("%d hits, and LRU has %d", ours, theirs)
	}
}
