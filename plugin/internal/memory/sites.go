package memory

// A ready response points at its site's counter for good, so none can be dropped. Further sites share one.
const (
	maxCountedSites = 4096
	maxSiteLength   = 256
	otherSites      = "other"
)

// siteHits counts the shortcut's hits on one site. The tier's lock guards it.
type siteHits struct {
	count int64
}

// counterOf needs the tier's lock.
func counterOf(t *Tier, site string) *siteHits {
	if t.sites[site] == nil && (len(t.sites) >= maxCountedSites || len(site) > maxSiteLength) {
		site = otherSites
	}
	if t.sites[site] == nil {
		t.sites[site] = &siteHits{}
	}
	return t.sites[site]
}

// TakeSiteHits returns the shortcut's hits since the last call, by site.
func TakeSiteHits(t *Tier) map[string]int64 {
	hits := map[string]int64{}
	t.mu.Lock()
	defer t.mu.Unlock()
	for site, counter := range t.sites {
		if counter.count > 0 {
			hits[site] = counter.count
			counter.count = 0
		}
	}
	return hits
}

// FollowAll sends every request the long way while followed is true, so that each can be shown.
func FollowAll(tiers []*Tier, followed bool) {
	for _, t := range tiers {
		t.mu.Lock()
		t.followed = followed
		t.mu.Unlock()
	}
}
