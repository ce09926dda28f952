package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/purge"

// A prebuilt response points at its site's counter for good, so none can be dropped. Further sites share one.
const (
	maxCountedSites = 4096
	maxSiteLength   = 256
	otherSites      = "other"
)

// SiteHits counts the fast path's hits on one site. The tier's lock guards it.
type SiteHits struct {
	Count int64
}

// CounterOf needs the tier's lock.
func CounterOf(t *Tier, site string) *SiteHits {
	if t.sites[site] == nil && (len(t.sites) >= maxCountedSites || len(site) > maxSiteLength) {
		site = otherSites
	}
	if t.sites[site] == nil {
		t.sites[site] = &SiteHits{}
	}
	return t.sites[site]
}

// TakeSiteHits returns the fast path's hits since the last call, by site.
func TakeSiteHits(t *Tier) map[string]int64 {
	hits := map[string]int64{}
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for site, counter := range t.sites {
		if counter.Count > 0 {
			hits[site] = counter.Count
			counter.Count = 0
		}
	}
	return hits
}

// FollowAll closes the fast path for the sites and hosts with these names, so that each of their requests
// can be shown. The empty name stands for all. The map must not change afterwards.
func FollowAll(tiers []*Tier, names map[string]bool) {
	for _, t := range tiers {
		t.Mu.Lock()
		t.Followed = nil
		if len(names) > 0 {
			t.Followed = names
		}
		t.Mu.Unlock()
	}
}

// IsFollowed reports whether somebody follows a request for an entry. It needs the tier's lock.
func IsFollowed(t *Tier, e *Entry, hostname string) bool {
	return t.Followed[""] || t.Followed[e.Meta.Subject.Site] || t.Followed[purge.SiteOf(hostname)]
}
