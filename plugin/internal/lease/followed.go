package lease

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
)

// steerHits closes the fast path for the sites that somebody follows, and opens it when the last has left.
func (l *Link) steerHits() {
	l.mu.Lock()
	defer l.mu.Unlock()
	sites := stats.FollowedSites(l.Observer)
	if len(sites) > 0 || l.followed {
		l.followed = len(sites) > 0
		memory.FollowAll(l.tiers, sites)
	}
}
