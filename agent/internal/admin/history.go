package admin

import (
	"context"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	sampleEvery = 2 * time.Second
	maxWindow   = time.Hour
	chartPoints = 60
	maxSamples  = int(maxWindow/sampleEvery) + 1
)

// history keeps the last hour's request totals, so that the charts are full when the page opens.
type history struct {
	mu      sync.Mutex
	samples []sample // oldest first
	dropped int      // how many came before samples[0]
}

type sample struct {
	at       time.Time
	requests view.Requests
}

// point is the traffic in the Seconds before At.
type point struct {
	At       int64   `json:"at"` // Unix milliseconds
	Seconds  float64 `json:"seconds"`
	Hits     int64   `json:"hits"`
	Misses   int64   `json:"misses"`
	Uncached int64   `json:"uncached"`
	Writes   int64   `json:"writes"` // those of Uncached that the hit ratio leaves out
}

func (h *history) follow(ctx context.Context, backend Backend) {
	ticker := time.NewTicker(sampleEvery)
	defer ticker.Stop()
	for {
		if stats, err := backend.Stats(ctx, &pb.StatsRequest{}); err == nil {
			h.add(sample{time.Now(), view.NewStats(stats).Requests})
		}
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

func (h *history) add(s sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.samples = append(h.samples, s); len(h.samples) > maxSamples {
		h.samples = h.samples[1:]
		h.dropped++
	}
}

// points divides the window into at most chartPoints. Their bounds are counted from the first
// sample ever taken, so that only the newest point changes between two calls.
func (h *history) points(window time.Duration) []point {
	stride := max(int(min(window, maxWindow)/sampleEvery)/chartPoints, 1)
	h.mu.Lock()
	defer h.mu.Unlock()
	points := []point{}
	from := 0
	for to := 1; to < len(h.samples); to++ {
		if (h.dropped+to)%stride == 0 || to == len(h.samples)-1 {
			points = append(points, between(h.samples[from], h.samples[to]))
			from = to
		}
	}
	return points[max(len(points)-chartPoints, 0):]
}

func between(from, to sample) point {
	a, b := from.requests, to.requests
	return point{
		At:       to.at.UnixMilli(),
		Seconds:  to.at.Sub(from.at).Seconds(),
		Hits:     b.Hit + b.Stale - a.Hit - a.Stale,
		Misses:   b.Miss + b.Revalidated - a.Miss - a.Revalidated,
		Uncached: b.Refused + b.Bypass - a.Refused - a.Bypass,
		Writes:   b.Writes - a.Writes,
	}
}
