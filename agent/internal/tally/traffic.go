package tally

import (
	"cmp"
	"maps"
	"slices"

	"github.com/traefik-lscache/traefik-lscache/plugin/metrics"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// Visitors choose hosts and paths. A table that reaches this size keeps its busier half.
	maxTrafficRows = 8192

	// The metrics name this many pairs of a middleware and a site. Past the first few, a site needs
	// a hit, so that a scan of made-up hosts cannot take all the places.
	maxSeries  = 256
	openSeries = 64
)

// Scope selects rows. An empty field stands for any.
type Scope struct{ Middleware, Site string }

// Covers reports whether a row belongs to the scope.
func (s Scope) Covers(middleware, site string) bool {
	return (s.Middleware == "" || s.Middleware == middleware) && (s.Site == "" || s.Site == site)
}

type trafficKey struct{ middleware, site, page string }

type trafficTable map[trafficKey]*pb.Traffic

// Requests returns how many requests a row counts.
func Requests(row *pb.Traffic) int64 { return row.GetHits() + row.GetStored() + row.GetUncached() }

// add returns the row that it has added to.
func (t trafficTable) add(key trafficKey, more *pb.Traffic) *pb.Traffic {
	row := t[key]
	if row == nil {
		if len(t) >= maxTrafficRows {
			for _, quiet := range t.busiest()[maxTrafficRows/2:] {
				delete(t, trafficKey{quiet.Middleware, quiet.Site, quiet.Page})
			}
		}
		row = &pb.Traffic{Middleware: key.middleware, Site: key.site, Page: key.page}
		t[key] = row
	}
	if key.page != "" {
		row.Reason = cut(more.Reason, maxLabel)
	}
	row.Hits += max(0, more.Hits)
	row.Stored += max(0, more.Stored)
	row.StoredUs += max(0, more.StoredUs)
	row.Uncached += max(0, more.Uncached)
	row.UncachedUs += max(0, more.UncachedUs)
	row.Writes += max(0, min(more.Writes, more.Uncached))
	return row
}

// addWaits rounds the bounds of another version's plugin up to those of this one.
func addWaits(row *pb.Traffic, waits []*pb.Bucket) {
	for _, wait := range waits {
		bound := wait.BoundUs
		if bound != metrics.Beyond {
			bound = metrics.BoundOf(bound)
		}
		at := slices.IndexFunc(row.Waits, func(bucket *pb.Bucket) bool { return bucket.BoundUs == bound })
		if at < 0 {
			at, row.Waits = len(row.Waits), append(row.Waits, &pb.Bucket{BoundUs: bound})
		}
		row.Waits[at].Requests += max(0, wait.Requests)
	}
}

func (t trafficTable) busiest() []*pb.Traffic {
	return slices.SortedFunc(maps.Values(t), func(a, b *pb.Traffic) int {
		return cmp.Or(cmp.Compare(Requests(b), Requests(a)), cmp.Compare(a.Site, b.Site), cmp.Compare(a.Page, b.Page))
	})
}

// addTraffic needs mu.
func (t *Tally) addTraffic(rows []*pb.Traffic) {
	for _, row := range rows {
		key := trafficKey{middleware: cut(row.Middleware, maxLabel), site: cut(row.Site, maxLabel)}
		site := t.sites.add(key, row)
		addWaits(t.series.add(t.seriesOf(key, site), row), row.Waits)
		if key.page = cut(row.Page, maxExample); key.page != "" {
			t.pages.add(key, row)
		}
	}
}

// seriesOf chooses the labels as requests are counted, and not at each scrape, so that no counter ever falls.
func (t *Tally) seriesOf(key trafficKey, site *pb.Traffic) trafficKey {
	if t.series[key] != nil || len(t.series) < openSeries || (site.Hits > 0 && len(t.series) < maxSeries) {
		return key
	}
	if key.site = other; t.series[key] == nil && len(t.series) >= maxSeries {
		key.middleware = other
	}
	return key
}

// Series returns the rows for the metrics of one middleware, or of each if it is empty.
func (t *Tally) Series(middleware string) []*pb.Traffic {
	t.mu.Lock()
	defer t.mu.Unlock()
	copies := trafficTable{}
	for key, row := range t.series {
		if (Scope{Middleware: middleware}).Covers(key.middleware, key.site) {
			addWaits(copies.add(key, row), row.Waits)
		}
	}
	return copies.busiest()
}

// Sites returns the traffic of each site in the scope.
func (t *Tally) Sites(scope Scope) []*pb.Traffic { return t.top(t.sites, scope, maxTrafficRows) }

// EachSite calls visit for each middleware and each site that it has had requests for.
func (t *Tally) EachSite(visit func(middleware, site string)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key := range t.sites {
		visit(key.middleware, key.site)
	}
}

// Missed returns the pages that went to the backend most often.
func (t *Tally) Missed(scope Scope, limit int) []*pb.Traffic { return t.top(t.pages, scope, limit) }

// top sums over the middlewares of the scope.
func (t *Tally) top(table trafficTable, scope Scope, limit int) []*pb.Traffic {
	sums := trafficTable{}
	t.mu.Lock()
	for key, row := range table {
		if scope.Covers(key.middleware, key.site) {
			sums.add(trafficKey{scope.Middleware, key.site, key.page}, row)
		}
	}
	t.mu.Unlock()
	return sums.busiest()[:min(len(sums), limit)]
}

// Warnings returns what the attached plugins say is wrong with their set-up.
func (t *Tally) Warnings() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Compact(slices.Sorted(maps.Values(t.warnings)))
}
