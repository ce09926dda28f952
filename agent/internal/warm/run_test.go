package warm

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
)

// site serves documents by path. One that starts with "-> " is a redirect, and other paths are pages.
type site struct {
	URL       string
	documents map[string]string
	page      http.HandlerFunc

	mu   sync.Mutex
	seen []string
}

func newSite(t *testing.T) *site {
	s := &site{page: func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Status", "lscache; fwd=uri-miss; stored; detail=cold")
	}}
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.URL = server.URL
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	s.seen = append(s.seen, r.RequestURI)
	s.mu.Unlock()
	document, found := s.documents[r.URL.Path]
	switch target, redirects := strings.CutPrefix(document, "-> "); {
	case redirects:
		http.Redirect(w, r, target, http.StatusFound)
	case found:
		_, _ = io.WriteString(w, document)
	case strings.Contains(r.URL.Path, "."):
		http.NotFound(w, r)
	default:
		s.page(w, r)
	}
}

func newPlan(t *testing.T) *Plan {
	client := visit.NewClient(visit.Options{Timeout: time.Minute})
	t.Cleanup(client.Close)
	return NewPlan(client, nil)
}

func fetchPlan(t *testing.T, source string) (*Plan, error) {
	address, err := visit.ParseURL(source)
	if err != nil {
		t.Fatal(err)
	}
	plan := newPlan(t)
	return plan, plan.Fetch(t.Context(), address)
}

func (s *site) planOf(t *testing.T, pages int) *Plan {
	plan, list := newPlan(t), ""
	for i := range pages {
		list += fmt.Sprintf("%s/%d\n", s.URL, i)
	}
	if err := plan.Read(t.Context(), "list", strings.NewReader(list)); err != nil {
		t.Fatal(err)
	}
	return plan
}

func concurrency(n int) Options {
	return Options{Concurrency: n, Variants: []http.Header{nil}, Progress: func() {}}
}

func TestWarmingStaysOnItsSite(t *testing.T) {
	ours, other := newSite(t), newSite(t)
	at := ours.URL
	ours.documents = map[string]string{
		"/robots.txt":   "User-agent: *\r\nsitemap: " + at + "/index.xml\r\nSitemap: " + other.URL + "/a.xml\r\n",
		"/index.xml":    sitemapOf("sitemapindex", "sitemap", at+"/index.xml", at+"/lost.xml", at+"/away.xml", at+"/pages.xml.gz", other.URL+"/b.xml"),
		"/away.xml":     "-> " + other.URL + "/c.xml",
		"/pages.xml.gz": gzipped(sitemapOf("urlset", "url", at+"/a", at+"/a#again", at+"/moved", at+"/leaves", other.URL+"/d", "/"+other.URL[6:]+"/e")),
		"/moved":        "-> /b?q=é",
		"/leaves":       "-> " + other.URL + "/f",
	}
	plan, err := fetchPlan(t, at)
	if err != nil {
		t.Fatal(err)
	}
	summary, err := plan.Run(t.Context(), concurrency(1))
	if err != nil || summary.URLs != 3 || summary.Stored != 2 || summary.OffSite.Count != 4 || summary.Unreadable.Count != 3 {
		t.Errorf("got %+v, %v", summary, err)
	}
	want := []string{"/robots.txt", "/index.xml", "/lost.xml", "/away.xml", "/pages.xml.gz", "/a", "/moved", "/b?q=%c3%a9", "/leaves"}
	if !slices.Equal(ours.seen, want) || other.seen != nil {
		t.Errorf("requested %q, and elsewhere %q", ours.seen, other.seen)
	}
}

func TestHomePageFallsBackToTheUsualSitemap(t *testing.T) {
	s := newSite(t)
	s.documents = map[string]string{"/sitemap.xml": "-> /wp-sitemap.xml", "/wp-sitemap.xml": sitemapOf("urlset", "url", s.URL+"/a")}
	if plan, err := fetchPlan(t, s.URL+"/"); err != nil || len(plan.Pages) != 1 {
		t.Errorf("got %q, %v", plan.Pages, err)
	}
}

func TestACommentInRobotsTxtNamesNoSitemap(t *testing.T) {
	s := newSite(t)
	s.documents = map[string]string{
		"/robots.txt": "\uFEFF# Sitemap: " + s.URL + "/old.xml\r  #Sitemap: " + s.URL + "/older.xml\r Sitemap: " + s.URL + "/new.xml# the present one\n",
		"/new.xml":    sitemapOf("urlset", "url", s.URL+"/a"),
	}
	if plan, err := fetchPlan(t, s.URL+"/"); err != nil || len(plan.Pages) != 1 || !slices.Equal(s.seen, []string{"/robots.txt", "/new.xml"}) {
		t.Errorf("requested %q, and got %q, %v", s.seen, plan.Pages, err)
	}
}

func TestEndlessSitemapsAndRedirectsEnd(t *testing.T) {
	s := newSite(t)
	s.documents = map[string]string{"/0": "-> /0"}
	s.page = func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, sitemapOf("sitemapindex", "sitemap", s.URL+r.URL.Path+"x"))
	}
	if plan, err := fetchPlan(t, s.URL+"/x"); err != nil || plan.Unreadable.Count != 1 || len(s.seen) != maxDepth+1 {
		t.Errorf("got %+v, %v after %q", plan.Unreadable, err, s.seen)
	}
	if summary, _ := s.planOf(t, 1).Run(t.Context(), concurrency(1)); !strings.Contains(fmt.Sprint(summary.Failed), "more than 5 redirects") {
		t.Errorf("got %+v", summary)
	}
}

func TestBadLinesAreNamedAndTheRestKept(t *testing.T) {
	plan := newPlan(t)
	list := "/path\nhttps://A.test:443/ok?q=é y\nftp://a.test/\nhttps://a.test/caf\xe9\nhttps://a.test/a https://a.test/b\n/last"
	if err := plan.Read(t.Context(), "list", strings.NewReader(list)); err != nil {
		t.Fatal(err)
	}
	if want := []string{"https://a.test/ok?q=%C3%A9%20y", "https://a.test/last"}; !slices.Equal(plan.Pages, want) {
		t.Errorf("got %q", plan.Pages)
	}
	for i, want := range []string{`line 1: "/path": a path needs --site`, "line 3", "not UTF-8", "alone on its line"} {
		if !strings.Contains(plan.Unreadable.First[i], want) {
			t.Errorf("got %q, want %q", plan.Unreadable.First[i], want)
		}
	}
}

func TestConcurrencyIsReachedAndNotPassed(t *testing.T) {
	s := newSite(t)
	var running, arrived atomic.Int32
	full := make(chan struct{})
	s.page = func(http.ResponseWriter, *http.Request) {
		if now := running.Add(1); now > 3 {
			t.Errorf("%d requests at once", now)
		}
		if arrived.Add(1) == 3 {
			close(full)
		}
		<-full
		running.Add(-1)
	}
	if summary, err := s.planOf(t, 30).Run(t.Context(), concurrency(3)); err != nil || summary.Requests != 30 {
		t.Errorf("got %+v, %v", summary, err)
	}
}

func TestRateSpacesRequests(t *testing.T) {
	options := concurrency(8)
	options.Rate = 50
	if summary, err := newSite(t).planOf(t, 11).Run(t.Context(), options); err != nil || summary.Seconds < 0.19 {
		t.Errorf("got %+v, %v", summary, err)
	}
}

func TestOverloadedSiteIsLeftAlone(t *testing.T) {
	s := newSite(t)
	s.page = func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }
	summary, err := s.planOf(t, 100).Run(t.Context(), concurrency(1))
	if err == nil || summary.Failed.Count != maxOverloads || len(s.seen) != maxOverloads {
		t.Errorf("got %+v, %v after %d requests", summary, err, len(s.seen))
	}
}

func TestInterruptKeepsTheSummary(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	options := concurrency(1)
	options.Progress = cancel
	summary, err := newSite(t).planOf(t, 100).Run(ctx, options)
	if !errors.Is(err, context.Canceled) || summary.Stored != 1 || summary.Failed.Count != 0 {
		t.Errorf("got %+v, %v", summary, err)
	}
}
