package tally

import (
	"cmp"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Visitors choose hosts and paths. A table that reaches this size keeps its busier half.
const maxTrafficRows = 8192

type trafficKey struct{ site, page string }

type trafficTable map[trafficKey]*pb.Traffic

// Requests returns how many requests a row counts.
func Requests(row *pb.Traffic) int64 { return row.GetHits() + row.GetStored() + row.GetUncached() }

func (t trafficTable) add(key trafficKey, more *pb.Traffic) {
	row := t[key]
	if row == nil {
		if len(t) >= maxTrafficRows {
			for _, quiet := range t.busiest("")[maxTrafficRows/2:] {
				delete(t, trafficKey{quiet.Site, quiet.Page})
			}
		}
		row = &pb.Traffic{Site: key.site, Page: key.page}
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
}

func (t trafficTable) busiest(site string) []*pb.Traffic {
	rows := slices.DeleteFunc(slices.Collect(maps.Values(t)), func(row *pb.Traffic) bool { return site != "" && row.Site != site })
	slices.SortFunc(rows, func(a, b *pb.Traffic) int {
		return cmp.Or(cmp.Compare(Requests(b), Requests(a)), cmp.Compare(a.Site, b.Site), cmp.Compare(a.Page, b.Page))
	})
	return rows
}

// addTraffic needs mu.
func (t *Tally) addTraffic(rows []*pb.Traffic) {
	for _, row := range rows {
		site := cut(row.Site, maxLabel)
		t.sites.add(trafficKey{site: site}, row)
		if row.Page != "" {
			t.pages.add(trafficKey{site, cut(row.Page, maxExample)}, row)
		}
	}
}

// Sites returns the traffic of one site, or of each if it is empty.
func (t *Tally) Sites(site string) []*pb.Traffic { return t.top(t.sites, site, maxTrafficRows) }

// Missed returns the pages that went to the backend most often.
func (t *Tally) Missed(site string, limit int) []*pb.Traffic { return t.top(t.pages, site, limit) }

func (t *Tally) top(table trafficTable, site string, limit int) []*pb.Traffic {
	t.mu.Lock()
	defer t.mu.Unlock()
	rows := table.busiest(site)
	rows = rows[:min(len(rows), limit)]
	for i, row := range rows {
		rows[i] = proto.CloneOf(row)
	}
	return rows
}

// Warnings returns what the attached plugins say is wrong with their set-up.
func (t *Tally) Warnings() []string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Compact(slices.Sorted(maps.Values(t.warnings)))
}
