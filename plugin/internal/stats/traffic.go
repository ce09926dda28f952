package stats

import (
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/metrics"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Visitors choose hosts and paths. Past these, within one report, a page counts for its site alone,
// and a site as "other".
const (
	maxPages = 64
	maxSites = 1024
)

// Source is one middleware.
type Source struct {
	Middleware string
	Site       string // the setting; empty if each host is a site
}

// Event is the outcome of one visitor's request.
type Event struct {
	Request   *http.Request
	Source    *Source
	Status    int
	Result    string
	Tier      string
	Reason    string
	BackendUs int64 // 0 if it did not wait for the backend
	// Cookies names the cookies that kept the response from being shared. Each name comes from httpx.ShownCookieName.
	Cookies []string
}

// row leaves the work of naming its site and page to the report, which does it once.
type row struct {
	middleware       string
	site, host, path string
	counts           wire.Traffic
	waits            map[int64]int64 // requests, by the bound of their bucket
}

// Note counts a request, and shows it to those who follow it.
func Note(o *Observer, e *Event) {
	o.mu.Lock()
	switch e.Result {
	case "hit", "stale":
		siteRow(o, e.Source.Middleware, e.Source.Site, e.Request.Host).counts.Hits++
	default:
		countFetch(o, e)
	}
	o.mu.Unlock()
	if atomic.LoadInt32(o.Watched) != 0 {
		show(o, e)
	}
}

// countFetch is apart from Note, so that a hit does not pay for its variables.
func countFetch(o *Observer, e *Event) {
	r := o.pages[e.Source.Middleware+" "+e.Request.Host+e.Request.URL.Path]
	if r == nil {
		r = newPageRow(o, e)
	}
	r.counts.Reason = e.Reason
	if e.Result == "miss" || e.Result == "revalidated" {
		r.counts.Stored++
		r.counts.StoredUs += e.BackendUs
	} else {
		r.counts.Uncached++
		r.counts.UncachedUs += e.BackendUs
	}
	if e.Reason == reason.Method {
		r.counts.Writes++
	}
	if e.BackendUs > 0 {
		bound := metrics.BoundOf(e.BackendUs)
		r.waits[bound] = r.waits[bound] + 1
	}
	if e.Cookies != nil {
		countCookies(o, e)
	}
}

// CountHits counts a middleware's hits, by site, that were answered without an Event.
func CountHits(o *Observer, middleware string, hits map[string]int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for site, count := range hits {
		siteRow(o, middleware, site, "").counts.Hits += count
	}
}

func siteRow(o *Observer, middleware, site, host string) *row {
	if site == "" {
		site = host
	}
	r := o.sites[middleware+" "+site]
	if r == nil {
		return newSiteRow(o, middleware, site)
	}
	return r
}

func newSiteRow(o *Observer, middleware, site string) *row {
	if len(o.sites) >= o.siteLimit || len(site) > maxText {
		site = "other"
	}
	name := middleware + " " + site
	if o.sites[name] == nil {
		o.sites[name] = &row{middleware: middleware, site: site, waits: map[int64]int64{}}
	}
	return o.sites[name]
}

func newPageRow(o *Observer, e *Event) *row {
	if len(o.pages) >= o.pageLimit {
		return siteRow(o, e.Source.Middleware, e.Source.Site, e.Request.Host)
	}
	r := &row{middleware: e.Source.Middleware, site: e.Source.Site, host: e.Request.Host, path: e.Request.URL.EscapedPath(), waits: map[int64]int64{}}
	o.pages[r.middleware+" "+r.host+e.Request.URL.Path] = r
	return r
}

// takeTraffic keeps a place for the pages that came more than once, so that a scan cannot crowd them out.
func takeTraffic(o *Observer) []*wire.Traffic {
	if len(o.sites)+len(o.pages) == 0 {
		return nil
	}
	var rows []*wire.Traffic
	for _, r := range o.sites {
		rows = append(rows, takeRow(r))
	}
	o.sites = map[string]*row{}
	kept := map[string]*row{}
	for name, r := range o.pages {
		requests := r.counts.Stored + r.counts.Uncached
		if requests > 0 {
			rows = append(rows, takeRow(r))
		}
		if requests > 1 && len(kept) < maxPages/2 {
			kept[name] = r
		}
	}
	o.pages = kept
	return rows
}

func takeRow(r *row) *wire.Traffic {
	counts := r.counts
	r.counts = wire.Traffic{}
	for bound, requests := range r.waits {
		counts.Waits = append(counts.Waits, &wire.Bucket{BoundUs: bound, Requests: requests})
	}
	r.waits = map[int64]int64{}
	counts.Middleware = r.middleware
	counts.Site = siteOf(r.site, r.host)
	if r.host != "" || r.path != "" {
		counts.Page = bounded(strings.ToLower(r.host) + withoutValues(r.path))
	}
	return &counts
}

func siteOf(site, host string) string {
	if site == "" {
		site = host
	}
	return bounded(purge.SiteOf(site))
}
