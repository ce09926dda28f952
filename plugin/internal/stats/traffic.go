package stats

import (
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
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
}

// row leaves the work of naming its site and page to the report, which does it once.
type row struct {
	site, host, path string
	counts           wire.Traffic
}

// Note counts a request, and shows it to those who follow it.
func Note(o *Observer, e *Event) {
	o.mu.Lock()
	switch e.Result {
	case "hit", "stale":
		siteRow(o, e.Source.Site, e.Request.Host).counts.Hits++
	case "miss", "revalidated":
		counts := pageCounts(o, e)
		counts.Stored++
		counts.StoredUs += e.BackendUs
	default:
		counts := pageCounts(o, e)
		counts.Uncached++
		counts.UncachedUs += e.BackendUs
	}
	o.mu.Unlock()
	if atomic.LoadInt32(o.Watched) != 0 {
		show(o, e)
	}
}

// AddHits counts hits, by site, that were answered without an Event.
func AddHits(o *Observer, hits map[string]int64) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for site, count := range hits {
		siteRow(o, site, "").counts.Hits += count
	}
}

func siteRow(o *Observer, site, host string) *row {
	if site == "" {
		site = host
	}
	r := o.sites[site]
	if r == nil {
		return newSiteRow(o, site)
	}
	return r
}

func newSiteRow(o *Observer, site string) *row {
	if len(o.sites) >= maxSites || len(site) > maxText {
		site = "other"
	}
	if o.sites[site] == nil {
		o.sites[site] = &row{site: site}
	}
	return o.sites[site]
}

func pageCounts(o *Observer, e *Event) *wire.Traffic {
	r := o.pages[e.Request.Host+e.Request.URL.Path]
	if r == nil {
		r = newPageRow(o, e)
	}
	r.counts.Reason = e.Reason
	return &r.counts
}

func newPageRow(o *Observer, e *Event) *row {
	if len(o.pages) >= maxPages {
		return siteRow(o, e.Source.Site, e.Request.Host)
	}
	r := &row{site: e.Source.Site, host: e.Request.Host, path: e.Request.URL.EscapedPath()}
	o.pages[r.host+e.Request.URL.Path] = r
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
