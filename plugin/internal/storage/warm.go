package storage

import (
	"context"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
)

// keepWarm starts, changes or stops the keeper. It needs the registry's lock.
func keepWarm(c *Cache, s config.KeepWarm) {
	c.Warm.SetLimits(warm.Limits{Pages: s.Pages, Rate: s.Rate, Concurrent: s.MaxConcurrent})
	if s.Pages > 0 && c.stopWarming == nil {
		ctx, stop := context.WithCancel(context.Background())
		c.stopWarming = stop
		host.Go(func() { c.Warm.Run(ctx) })
	} else if s.Pages == 0 && c.stopWarming != nil {
		c.stopWarming()
		c.stopWarming = nil
	}
}
