// Package histogram has the buckets in which the plugin counts waits for the backend, and in which
// the metrics show them. All times are in microseconds.
package histogram

// Beyond stands for the bound of the last bucket, which has none.
const Beyond int64 = 0

var bounds = []int64{10000, 25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000, 30000000}

// Bounds returns the upper bounds in rising order. The caller must not change them.
func Bounds() []int64 {
	return bounds
}

// BoundOf returns the bound of the bucket that a wait falls into.
func BoundOf(wait int64) int64 {
	for i := 0; i < len(bounds); i++ {
		if wait <= bounds[i] {
			return bounds[i]
		}
	}
	return Beyond
}

// Within reports whether the waits of a bucket are all within a limit. Prometheus wants the sum of those that are.
func Within(bound, limit int64) bool {
	return bound != Beyond && bound <= limit
}

// Seconds converts a time to the unit of the metrics.
func Seconds(microseconds int64) float64 {
	return float64(microseconds) / 1e6
}
