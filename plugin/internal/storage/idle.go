package storage

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"

// idle reports whether report has nothing new. It runs every second for every middleware, and costs far less.
func idle(c *Cache) bool {
	quiet := memory.Quiet(c.Tier, c.member.Use)
	c.mu.Lock()
	for _, t := range c.counts {
		quiet = quiet && t.total.Requests == t.reportedRequests
	}
	c.mu.Unlock()
	return quiet
}
