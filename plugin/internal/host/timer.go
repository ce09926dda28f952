package host

import (
	"context"
	"sync"
	"time"
)

// callback holds work only while a call of it is due.
//
// Yaegi v2 keeps a function that was handed to the library for as long as the library's copy can be reached,
// and counts the function's own variables as reaching it. Work usually leads to its own timer, so neither
// would ever be freed. The library is therefore given a function that leads only to a callback.
type callback struct {
	mu   sync.Mutex
	work func()
	due  int
}

// settle takes one due call off, and returns the work.
func settle(c *callback) func() {
	c.mu.Lock()
	work := c.work
	if c.due--; c.due == 0 {
		c.work = nil
	}
	c.mu.Unlock()
	return work
}

// trigger returns the function for the library, which runs it on a goroutine of its own.
func trigger(c *callback) func() {
	return func() {
		work := settle(c)
		if !Limited {
			guarded(work)
		} else if takeTurn(work) {
			runTurn(work)
		}
	}
}

// OnDone runs work on a new goroutine once ctx is done, unless the returned function is called first.
func OnDone(ctx context.Context, work func()) func() bool {
	c := &callback{work: work, due: 1}
	stop := context.AfterFunc(ctx, trigger(c))
	return func() bool {
		stopped := stop()
		if stopped {
			settle(c)
		}
		return stopped
	}
}

// Timer is a time.Timer whose work cannot end Traefik, and is let go once it is stopped or has run.
type Timer struct {
	timer    *time.Timer
	work     func()
	callback *callback
}

// After runs work on a new goroutine once the delay has passed.
func After(delay time.Duration, work func()) *Timer {
	c := &callback{work: work, due: 1}
	return &Timer{timer: time.AfterFunc(delay, trigger(c)), work: work, callback: c}
}

// Stop reports whether it has kept the work from running.
func (t *Timer) Stop() bool {
	stopped := t.timer.Stop()
	if stopped {
		settle(t.callback)
	}
	return stopped
}

// Reset has the work run after the delay, even if it has run before. It reports whether the timer was still waiting.
func (t *Timer) Reset(delay time.Duration) bool {
	c := t.callback
	c.mu.Lock()
	waiting := t.timer.Reset(delay)
	if !waiting {
		c.work = t.work
		c.due++
	}
	c.mu.Unlock()
	return waiting
}
