package admin

import "sync/atomic"

// A value is in memory whole while it travels, for as long as its client cares to take.
// So the large ones share a budget. Small ones cost no more than their connection does.
const (
	smallValue   = 64 << 10
	maxInTransit = 128 << 20
)

var inTransit = &atomic.Int64{}

// hold raises this request's share of the budget to size. If that is too much it answers the client.
func (x *exchange) hold(size int64) bool {
	if size <= smallValue {
		return true
	}
	total := inTransit.Add(size - x.held)
	x.held = size
	if total > maxInTransit {
		unavailable(x.rw, "too many large values are under way")
		return false
	}
	return true
}

func (x *exchange) release() {
	if x.held > 0 {
		inTransit.Add(-x.held)
	}
}
