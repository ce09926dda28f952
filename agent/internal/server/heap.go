package server

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	minHeadroom        = 24 << 20
	minHeadroomPercent = 10
	maxHeadroomPercent = 400
)

// LimitHeadroom keeps the garbage collector from doubling the memory of a large index, until the
// context ends. The index holds few pointers, so collecting more often costs little.
// An operator's GOGC has the last word.
func LimitHeadroom(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	ticker := time.NewTicker(100 * time.Millisecond)
	defer ticker.Stop()
	for current := 100; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		metrics.Read(live)
		wanted := int(100 * minHeadroom / max(1, live[0].Value.Uint64()))
		if wanted = min(max(wanted, minHeadroomPercent), maxHeadroomPercent); wanted != current {
			debug.SetGCPercent(wanted)
			current = wanted
		}
	}
}
