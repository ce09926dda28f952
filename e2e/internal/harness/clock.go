package harness

import (
	"os"
	"strconv"
	"sync/atomic"
	"time"
)

const clockVariable = "LSCACHE_TEST_CLOCK"

// clockSource replaces the plugin's clock. The offset is the target of a symbolic link, which is
// read in one system call and replaced atomically.
const clockSource = `package clock

import (
	"os"
	"strconv"
	"time"
)

var link = os.Getenv("` + clockVariable + `")

func Now() int64 {
	target, _ := os.Readlink(link)
	offset, _ := strconv.ParseInt(target, 10, 64)
	return time.Now().UnixMilli() + offset
}
`

// clock runs with the real one, at an offset that it shares with the plugins of a scenario.
type clock struct {
	link   string
	offset atomic.Int64 // milliseconds
}

func (c *clock) now() time.Time {
	return time.Now().Add(time.Duration(c.offset.Load()) * time.Millisecond)
}

func (c *clock) advance(by time.Duration) error {
	offset := c.offset.Add(by.Milliseconds())
	if err := os.Symlink(strconv.FormatInt(offset, 10), c.link+".new"); err != nil {
		return err
	}
	return os.Rename(c.link+".new", c.link)
}
