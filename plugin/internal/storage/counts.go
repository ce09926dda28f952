package storage

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// tally is one row of the statistics. Results, tiers and reasons are fixed words, so rows are few.
type tally struct {
	total            wire.Count
	reportedRequests int64
	reportedBytes    int64
}

// Count records one request, or one piece of work. req gives the row's example and may be nil.
func Count(c *Cache, result, tier, reason string, bytes int64, req *http.Request) {
	c.mu.Lock()
	t := c.counts[result+tier+reason]
	if t == nil || (t.total.Requests == t.reportedRequests && req != nil) {
		t = startTally(c, result, tier, reason, req)
	}
	t.total.Requests++
	t.total.Bytes += bytes
	c.mu.Unlock()
}

func startTally(c *Cache, result, tier, reason string, req *http.Request) *tally {
	t := c.counts[result+tier+reason]
	if t == nil {
		t = &tally{total: wire.Count{Middleware: c.name, Result: result, Tier: tier, Reason: reason}}
		c.counts[result+tier+reason] = t
	}
	if req != nil && reason != "" {
		t.total.Example = stats.Example(req)
	}
	return t
}

// foldHits takes over what the fast path has counted for itself.
func (c *Cache) foldHits() {
	hits := memory.TakeHits(c.Tier)
	if hits.Memory+hits.Disk > 0 {
		stats.CountHits(c.Observer, c.name, memory.TakeSiteHits(c.Tier))
	}
	c.fold("hit", "memory", hits.Memory, hits.MemoryBytes)
	c.fold("hit", "disk", hits.Disk, hits.DiskBytes)
	c.fold("fragment", "memory", hits.Fragments+atomic.SwapInt64(c.Fragments, 0), 0)
}

func (c *Cache) fold(result, tier string, requests, bytes int64) {
	if requests > 0 || bytes > 0 {
		t := startTally(c, result, tier, "", nil)
		t.total.Requests += requests
		t.total.Bytes += bytes
	}
}

func (c *Cache) report(report *wire.Report) {
	report.Touches = append(report.Touches, c.Tier.Touches()...)
	report.Memory = append(report.Memory, c.memoryUse())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.foldHits()
	for _, t := range c.counts {
		if t.total.Requests > t.reportedRequests {
			report.Counts = append(report.Counts, t.unreported())
			t.reportedRequests = t.total.Requests
			t.reportedBytes = t.total.Bytes
		}
	}
}

func (t *tally) unreported() *wire.Count {
	count := t.total
	count.Requests -= t.reportedRequests
	count.Bytes -= t.reportedBytes
	return &count
}

func (c *Cache) memoryUse() *wire.MemoryUse {
	use := c.Tier.Use()
	use.Middleware = c.name
	use.FetchesRunning = atomic.LoadInt64(c.FetchesRunning)
	use.FetchesQueued = atomic.LoadInt64(c.FetchesQueued)
	c.mu.Lock()
	use.MaxFetches = int64(c.settings.MaxFetches)
	c.mu.Unlock()
	return use
}

// Stats returns the middleware's statistics over all Traefiks or, without an agent, for this one.
func (c *Cache) Stats() *wire.StatsResponse {
	stats := &wire.StatsResponse{}
	request := &wire.StatsRequest{Middleware: c.name}
	ctx, cancel := context.WithTimeout(context.Background(), c.Link.Timeout)
	reply, err := c.Call(ctx, agentclient.Stats, request.Encode())
	cancel()
	shared := err == nil && stats.Decode(reply) == nil
	if !shared {
		stats = &wire.StatsResponse{StartedAt: c.started}
	}
	if stats.Watchers <= 1 {
		stats.Memory = []*wire.MemoryUse{c.memoryUse()}
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.foldHits()
	for _, t := range c.counts {
		total := t.total
		if shared {
			stats.Counts = append(stats.Counts, t.unreported())
		} else {
			stats.Counts = append(stats.Counts, &total)
		}
	}
	c.addLocalTraffic(stats)
	return stats
}

func (c *Cache) addLocalTraffic(response *wire.StatsResponse) {
	if c.Link.Observer == nil {
		response.Traffic = stats.Totals(c.Observer)
	}
}

func observerOf(l *lease.Link) *stats.Observer {
	if l.Observer == nil {
		return stats.NewLocal()
	}
	return l.Observer
}
