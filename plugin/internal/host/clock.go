package host

import "time"

// This file is the plugin's one source of calendar time. Scenarios replace this file.

// It has no monotonic reading, so Since goes by the calendar, in one call where Now would need two.
var epoch = time.Unix(0, 0)

// Now returns Unix milliseconds.
func Now() int64 {
	return int64(time.Since(epoch)) / 1e6
}
