package cluster

import (
	"sync"
	"sync/atomic"
	"time"
)

// curtain is the part of the cache that trust works.
type curtain interface {
	Hide()
	Reveal()
}

// trust keeps the bound: no entry is served for longer than the bound after the agent last knew
// every purge that could match it. It knew that when it last caught up with the log, and when the
// entry's fetch began. So an agent that is cut off hides all it has once per period, and in between
// still shields the backend with what it has just fetched.
type trust struct {
	cache  curtain
	period time.Duration
	origin time.Time

	deadline atomic.Int64 // since origin
	hidden   atomic.Bool

	mu      sync.Mutex // orders Hide and Reveal
	timer   *time.Timer
	stopped bool
}

// newTrust starts with everything hidden.
func newTrust(cache curtain, bound time.Duration) *trust {
	// The rest of the bound is for the news to reach the plugins.
	t := &trust{cache: cache, period: bound - bound/10, origin: time.Now()}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.timer = time.AfterFunc(t.period, t.enforce)
	t.hide()
	return t
}

func (t *trust) lapsed() bool { return int64(time.Since(t.origin)) >= t.deadline.Load() }

// enforce runs on a timer, and before each lookup in case the process was paused.
func (t *trust) enforce() {
	if !t.lapsed() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.lapsed() && !t.stopped {
		t.hide()
	}
}

func (t *trust) hide() {
	now := time.Now()
	t.cache.Hide()
	t.hidden.Store(true)
	t.extend(now)
}

// renew notes that every purge published before a moment has been applied.
func (t *trust) renew(asOf time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(asOf) >= t.period || t.stopped {
		return
	}
	t.extend(asOf)
	if t.hidden.Load() {
		t.cache.Reveal()
		t.hidden.Store(false)
	}
}

func (t *trust) extend(from time.Time) {
	end := from.Add(t.period)
	t.deadline.Store(int64(end.Sub(t.origin)))
	t.timer.Reset(time.Until(end))
}

func (t *trust) stop() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stopped = true
	t.timer.Stop()
}
