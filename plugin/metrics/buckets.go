package metrics

// This file has the buckets in which the plugin counts waits for the backend. All times are in microseconds.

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

// Within returns how many waits were no longer than a limit, which is what Prometheus wants of a bucket.
// waits has the count of each bucket by its bound.
func Within(waits map[int64]int64, limit int64) int64 {
	sum := int64(0)
	for bound, count := range waits {
		if limit == Beyond || (bound != Beyond && bound <= limit) {
			sum += count
		}
	}
	return sum
}

// Seconds converts a time to the unit of the metrics.
func Seconds(microseconds int64) float64 {
	return float64(microseconds) / 1e6
}
