package lease

import (
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// steerHits closes the shortcut while somebody follows requests, and opens it when the last has left.
func (l *Link) steerHits() {
	l.mu.Lock()
	defer l.mu.Unlock()
	followed := atomic.LoadInt32(l.Observer.Watched) != 0
	if followed || l.followed {
		l.followed = followed
		memory.FollowAll(l.tiers, followed)
	}
}
