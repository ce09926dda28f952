// Package clock is the plugin's one source of calendar time. Scenarios replace this file.
package clock

import "time"

// Now returns Unix milliseconds.
func Now() int64 {
	return time.Now().UnixMilli()
}
