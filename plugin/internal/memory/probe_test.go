package memory

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

var signing = &Signing{Values: []string{"A", "B"}, Presence: []string{"Range"}, Agent: "walker", Stems: []string{"vary", "cart"}}

// probe takes header names and values in turn.
func probe(table *Shapes, fields ...string) *Probe {
	request := httptest.NewRequest(http.MethodGet, "/page", nil)
	for i := 0; i < len(fields); i += 2 {
		request.Header.Add(fields[i], fields[i+1])
	}
	p := &Probe{Shapes: table, Request: request, Response: http.Header{}, Done: make(chan struct{})}
	Probes <- p
	<-p.Done
	return p
}

func TestSignatureTellsApartWhatIsSignedAndNoMore(t *testing.T) {
	table := NewShapes(&Disk{Tier: limited(1<<20, 10)}, signing)
	seen := map[string]bool{}
	for _, alike := range [][][]string{
		{{}, {"Other", "1"}, {"Cookie", "_ga=1"}, {"User-Agent", "zebra"}, {"User-Agent", "a walker"}},
		{{"A", ""}},
		{{"A", "1"}},
		{{"B", "1"}},
		{{"A", "1", "B", "1"}},
		{{"A", "1", "A", "2"}, {"A", "2", "A", "1"}},
		{{"Range", "bytes=0-"}, {"Range", ""}},
		{{"User-Agent", "walker"}, {"User-Agent", "walker 2"}},
		{{"Cookie", "a=1; vary=1"}, {"Cookie", "cart=2; vary=2"}, {"Cookie", "a=1", "Cookie", "b=2"}},
	} {
		signature := probe(table, alike[0]...).Signature
		if seen[signature] {
			t.Errorf("%q has the signature of an earlier group", alike[0])
		}
		seen[signature] = true
		for _, fields := range alike[1:] {
			if got := probe(table, fields...).Signature; got != signature {
				t.Errorf("%q is signed %q, and %q is signed %q", alike[0], signature, fields, got)
			}
		}
	}
}

func TestProbeRepliesOnlyWhileTheEntryIsFreshAndTrusted(t *testing.T) {
	tier := limited(1<<20, 10)
	table := NewShapes(&Disk{Tier: tier}, signing)
	e := page("/page", 5, false)
	e.Meta.BornAt = clock.Now()
	e.freshUntil = e.Meta.BornAt + 3600000
	e.dropAt = e.freshUntil
	tier.Put(e, true, e.Meta.BornAt)
	Learn(probe(table), &Shape{Quick: true})

	if p := probe(table); len(p.Data) != 5 || p.Response.Get("Content-Length") != "5" || p.Response.Get("Age") == "" {
		t.Fatalf("a fresh entry gave %q with %v", p.Data, p.Response)
	}
	tier.TrustUntil(0)
	if p := probe(table); p.Data != nil || p.Copy != nil {
		t.Error("an entry was found without a lease")
	}
	tier.TrustUntil(e.dropAt)
	tier.Purge(&purge.Selector{Stale: true}, false)
	if p := probe(table); p.Data != nil || len(p.Response) > 0 || p.Copy == nil || p.Copy.FreshUntil != 0 {
		t.Errorf("a stale entry gave %+v", p)
	}
	tier.Purge(&purge.Selector{}, false)
	if p := probe(table); p.Data != nil || p.Copy != nil {
		t.Error("a purged entry was found")
	}
	if hits, bytes := tier.TakeHits(); hits != 1 || bytes != 5 {
		t.Errorf("%d hits of %d bytes were counted", hits, bytes)
	}
}

// readerless stands in for package stream: it hands back the next probe for Pages as it is.
func readerless() {
	p := <-Pages
	atomic.AddInt32(PagesUnderWay, -1)
	close(p.Done)
}

func TestProbeGoesToTheDiskOnlyWhileTheEntryIsFresh(t *testing.T) {
	tier := limited(100000, 1000)
	table := NewShapes(&Disk{Tier: tier}, signing)
	e := page("/page", 10000, true)
	e.freshUntil = clock.Now() + 3600000
	e.dropAt = e.freshUntil
	tier.Put(e, true, 0)
	for i := 0; i < 30; i++ {
		tier.Put(page(fmt.Sprint("/", i), 10000, true), true, 0)
	}
	tier.odometer = 1 << 30
	Learn(probe(table), &Shape{Quick: true})
	if p := probe(table); p.Copy == nil || p.Copy.Data != nil {
		t.Fatalf("the first probe for a body on disk gave %+v", p)
	}

	for _, wanted := range []bool{false, true} {
		go readerless()
		if p := probe(table); p.Entry != e || p.MayPromote != wanted {
			t.Errorf("a full tier should want a body at its second read, and not at its first: %+v", p)
		}
	}
	if touches := tier.Touches(); len(touches) != 1 || touches[0].Hits != 3 {
		t.Errorf("the agent would hear of %+v", touches)
	}

	atomic.AddInt32(PagesUnderWay, PageReaders)
	if p := probe(table); p.Entry != nil || p.Shape == nil {
		t.Errorf("with every reader busy, a probe gave %+v", p)
	}
	if busy := atomic.AddInt32(PagesUnderWay, -PageReaders); busy != 0 {
		t.Errorf("%d readers are left counted as busy", busy)
	}

	tier.Purge(&purge.Selector{Stale: true}, false)
	if p := probe(table); p.Entry != nil || p.Copy == nil || p.Copy.FreshUntil != 0 {
		t.Errorf("a stale entry gave %+v", p)
	}
}

func TestProbesOutliveAPanic(t *testing.T) {
	table := NewShapes(&Disk{Tier: limited(1<<20, 10)}, signing)
	for i := 0; i < 64; i++ {
		if p := probe(nil); p.Shape == nil || p.Shape.Usual {
			t.Fatalf("a probe that failed has the shape %+v", p.Shape)
		}
	}
	if probe(table).Signature == "" {
		t.Error("no signature after the panics")
	}
}
