package service

import (
	"time"

	"golang.org/x/time/rate"
)

const upkeepInterval = 250 * time.Millisecond

// upkeep does the service's regular work.
type upkeep struct{ stop, stopped chan struct{} }

func startUpkeep(c *Cache) *upkeep {
	u := &upkeep{stop: make(chan struct{}), stopped: make(chan struct{})}
	go u.run(c)
	return u
}

func (u *upkeep) run(c *Cache) {
	defer close(u.stopped)
	ticker := time.NewTicker(upkeepInterval)
	defer ticker.Stop()
	log := c.options.Logger
	cuts, failures := rate.Sometimes{Interval: 10 * time.Second}, rate.Sometimes{Interval: time.Minute}
	for last := false; !last; {
		select {
		case <-ticker.C:
		case <-u.stop:
			last = true
		}
		if c.pins.Enforce() {
			cuts.Do(func() {
				log.Warn("cut off stalled readers of removed bodies, which took more than half of --max-size", "total", c.pins.Cut())
			})
		}
		if err := c.rules.Keep(); err != nil {
			failures.Do(func() { log.Warn("cannot save the rule changes", "error", err) })
		}
	}
}

func (u *upkeep) close() {
	close(u.stop)
	<-u.stopped
}

// Yield frees about so many bytes of the disk, and reports whether the cache had any to give.
func (c *Cache) Yield(bytes int64) bool {
	c.uploads.Relieve()
	return c.store.Yield(bytes)
}
