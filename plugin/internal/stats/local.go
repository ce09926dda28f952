package stats

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// Each site is a label of the metrics. Further ones count as "other".
const maxLocalSites = 64

// NewLocal returns the observer of a middleware that has no agent. It makes no reports, so it adds up for ever.
func NewLocal() *Observer {
	o := New("")
	o.siteLimit = maxLocalSites
	o.pageLimit = 0
	return o
}

// Totals returns what such an observer has counted, with one row for each site.
func Totals(o *Observer) []*wire.Traffic {
	o.mu.Lock()
	defer o.mu.Unlock()
	// A row is for one spelling of a host, and several can be one site.
	sums := map[string]*row{}
	for _, r := range o.sites {
		site := siteOf(r.site, r.host)
		if sums[site] == nil {
			sums[site] = &row{middleware: r.middleware, site: site, waits: map[int64]int64{}}
		}
		addRow(sums[site], r)
	}
	var totals []*wire.Traffic
	for _, sum := range sums {
		totals = append(totals, takeRow(sum))
	}
	return totals
}

func addRow(sum, more *row) {
	sum.counts.Hits += more.counts.Hits
	sum.counts.Stored += more.counts.Stored
	sum.counts.StoredUs += more.counts.StoredUs
	sum.counts.Uncached += more.counts.Uncached
	sum.counts.UncachedUs += more.counts.UncachedUs
	sum.counts.Writes += more.counts.Writes
	for bound, requests := range more.waits {
		sum.waits[bound] = sum.waits[bound] + requests
	}
}
