package harness

import (
	"cmp"
	_ "embed"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

const clockVariable = "LSCACHE_TEST_CLOCK"

// clockSource replaces the plugin's clock. `make e2e` compiles the same file into Traefik.
//
//go:embed testdata/overlay/internal/host/clock.go
var clockSource []byte

// clock runs with the real one, at an offset that it shares with the plugins of a scenario.
type clock struct {
	offset atomic.Int64 // milliseconds

	mutex sync.Mutex
	links []string
}

func (c *clock) now() time.Time {
	return time.Now().Add(time.Duration(c.offset.Load()) * time.Millisecond)
}

// follow adds the link that one process reads.
func (c *clock) follow(link string) error {
	c.mutex.Lock()
	c.links = append(c.links, link)
	c.mutex.Unlock()
	return c.advance(0)
}

func (c *clock) advance(by time.Duration) error {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	offset := strconv.FormatInt(c.offset.Add(by.Milliseconds()), 10)
	for _, link := range c.links {
		if err := cmp.Or(os.Symlink(offset, link+".new"), os.Rename(link+".new", link)); err != nil {
			return err
		}
	}
	return nil
}
