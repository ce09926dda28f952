package cluster

import (
	"context"
	"math/rand/v2"
	"time"
)

const (
	minRetryDelay = 50 * time.Millisecond
	maxRetryDelay = time.Second
)

// worker runs a job each time it is woken, and again until the job succeeds.
type worker struct {
	woken     chan struct{}
	succeeded chan struct{} // closed at the first success
}

func newWorker() *worker {
	return &worker{woken: make(chan struct{}, 1), succeeded: make(chan struct{})}
}

func (w *worker) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

// start runs a worker until the node closes. what names the job in the log.
func (n *Node) start(w *worker, what string, job func(context.Context) error) {
	n.workers.Go(func() {
		for {
			select {
			case <-w.woken:
			case <-n.ctx.Done():
				return
			}
			if n.retry(what, job) && !closed(w.succeeded) {
				close(w.succeeded)
			}
		}
	})
}

// retry reports false if the node closed before the job succeeded.
func (n *Node) retry(what string, job func(context.Context) error) bool {
	delay, logged := minRetryDelay, false
	for n.ctx.Err() == nil {
		began := time.Now()
		err := job(n.ctx)
		if err == nil {
			return true
		}
		if time.Since(began) > maxRetryDelay {
			delay = minRetryDelay
		}
		// The jitter keeps agents from returning to Redis all at once.
		pause(n.ctx, delay/2+rand.N(delay/2))
		delay = min(2*delay, maxRetryDelay)
		// An outage has its own line.
		if !logged && n.connected.Load() && n.ctx.Err() == nil {
			n.log.Warn("cannot "+what+"; trying again", "error", n.link.explain(err))
			logged = true
		}
	}
	return false
}

func pause(ctx context.Context, duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-ctx.Done():
	}
}

func closed(channel <-chan struct{}) bool {
	select {
	case <-channel:
		return true
	default:
		return false
	}
}
