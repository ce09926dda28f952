package storage

import (
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// idle reports whether report has nothing new. It runs every second for every middleware, and costs far less.
func idle(c *Cache) bool {
	use := c.member.Use
	quiet := memory.Quiet(c.Tier, use) && use.FetchesRunning == atomic.LoadInt64(c.FetchesRunning) && use.FetchesQueued == atomic.LoadInt64(c.FetchesQueued)
	c.mu.Lock()
	for _, t := range c.counts {
		quiet = quiet && t.total.Requests == t.reportedRequests
	}
	c.mu.Unlock()
	return quiet
}
