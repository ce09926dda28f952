// This file replaces the plugin's own in scenarios. The offset is the target of a symbolic link,
// which is read in one system call and replaced atomically.

package host

import (
	"os"
	"strconv"
	"time"
)

var clockLink = os.Getenv("LSCACHE_TEST_CLOCK")

func Now() int64 {
	target, _ := os.Readlink(clockLink)
	offset, _ := strconv.ParseInt(target, 10, 64)
	return time.Now().UnixMilli() + offset
}
