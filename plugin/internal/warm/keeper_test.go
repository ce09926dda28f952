package warm

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	born    = 1000000
	expires = born + 100000
)

type site struct {
	keeper  *Keeper
	route   context.Context
	fetched chan string
}

func newSite(pages int) *site {
	return &site{keeper: NewKeeper(Limits{Pages: pages, Rate: 20, Concurrent: 1}), route: context.Background(), fetched: make(chan string, 100)}
}

func (s *site) visit(url, id string, times int, tags ...string) {
	for ; times > 0; times-- {
		if Use(s.keeper, url, id) {
			s.keeper.Describe(url, s.page(url, id, tags))
		}
	}
}

func (s *site) page(url, id string, tags []string) *Page {
	return &Page{
		ID: id, Subject: &purge.Subject{URL: url, Tags: tags}, BornAt: born, FreshUntil: expires, Route: s.route,
		Request: httptest.NewRequest(http.MethodGet, url, http.NoBody),
		Fetch:   func(req *http.Request, _ int64) { s.fetched <- req.URL.Path },
	}
}

// expect runs two rounds, since a purge waits for one, and all of the second one's fetches.
func (s *site) expect(t *testing.T, now int64, want string) {
	t.Helper()
	s.keeper.plan(now)
	var got []string
	for _, item := range s.keeper.plan(now) {
		s.keeper.start(item.record, now)
		got = append(got, <-s.fetched)
		for !s.keeper.hasSlot() {
			time.Sleep(time.Millisecond)
		}
	}
	if strings.Join(got, " ") != want {
		t.Fatalf("fetched %q, want %q", got, want)
	}
}

func (s *site) purgeAll() { Purged(s.keeper, &purge.Selector{}) }

func TestPurgedPagesComeBackHottestFirst(t *testing.T) {
	s := newSite(10)
	s.visit("/warm", "1", 3, "a")
	s.visit("/hot", "1", 9, "b", "a")
	s.visit("/once", "1", 1, "a")
	s.visit("/other", "1", 20, "aa")
	s.visit("/taken", "1", 5, "a")
	s.visit("/by-url", "1", 2)
	Purged(s.keeper, &purge.Selector{Kind: purge.KindTag, Value: "a"})
	Purged(s.keeper, &purge.Selector{Kind: purge.KindURL, Value: "/by-url"})
	Purged(s.keeper, &purge.Selector{Scope: purge.ScopePrivate})
	s.visit("/taken", "2", 1, "a")
	s.expect(t, born, "/hot /warm /by-url")
	s.expect(t, born, "")
}

func TestExpiryRefreshesOnlyWhatWasUsedSince(t *testing.T) {
	s := newSite(10)
	s.visit("/a", "1", 3)
	s.expect(t, expires-10001, "")
	s.expect(t, expires-10000, "/a")
	s.visit("/a", "1", 1)
	s.expect(t, expires, "")
	s.visit("/a", "2", 1)
	s.purgeAll()
	s.expect(t, born, "/a")
	s.expect(t, expires, "")
	s.visit("/a", "3", 1)
	s.expect(t, expires, "/a")
}

func TestPagesThatNobodyAsksForAreGivenUp(t *testing.T) {
	s := newSite(10)
	s.visit("/a", "1", 100)
	for _, want := range []string{"/a", "/a", "/a", ""} {
		s.purgeAll()
		s.expect(t, born, want)
	}
	s.visit("/b", "1", 2)
	s.keeper.plan(born + halfLifeMs)
	s.keeper.plan(born + 2*halfLifeMs)
	if len(s.keeper.records) != 0 || s.keeper.bytes != 0 {
		t.Errorf("%d pages of %d bytes are left", len(s.keeper.records), s.keeper.bytes)
	}
}

func TestAReplacedRouterIsNotUsed(t *testing.T) {
	s := newSite(10)
	route, replace := context.WithCancel(context.Background())
	s.route = route
	s.visit("/a", "1", 2)
	s.visit("/b", "1", 2)
	replace()
	s.route = context.Background()
	s.visit("/b", "1", 1)
	s.purgeAll()
	s.expect(t, born, "/b")
}

func TestAScanNeitherGrowsTheTablesNorPushesOutHotPages(t *testing.T) {
	s := newSite(2)
	s.visit("/hot", "1", 50)
	for i := 0; i < 500; i++ {
		s.visit(fmt.Sprint("/", i), "1", 3)
		for n := 0; n < 10; n++ {
			Purged(s.keeper, &purge.Selector{Kind: purge.KindTag})
		}
		if len(s.keeper.records) > 3 || len(s.keeper.candidates) > 2*candidatesPerPage || len(s.keeper.queue) > maxQueuedSelectors {
			t.Fatal("a table is past its cap")
		}
	}
	s.keeper.plan(born)
	s.visit("/rising", "1", 9)
	s.purgeAll()
	s.expect(t, born, "/hot /rising")
}

// Only the lower bound is asserted, which no slow machine can break.
func TestRunKeepsToTheRate(t *testing.T) {
	s := newSite(10)
	for i := 0; i < 5; i++ {
		s.visit(fmt.Sprint("/", i), "1", 2)
	}
	ctx, stop := context.WithCancel(context.Background())
	t.Cleanup(stop)
	began := time.Now()
	go s.keeper.Run(ctx)
	for i := 0; i < 5; i++ {
		<-s.fetched
	}
	if took := time.Since(began); took < 4*50*time.Millisecond {
		t.Errorf("five fetches at 20 a second took %s", took)
	}
}
