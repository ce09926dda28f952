package host

import (
	"context"
	"time"
)

// This file holds the concurrency that is safe under the interpreter: goroutines and timers
// whose panics cannot end Traefik, and waiting without select.

// Go runs work on a new goroutine. Where goroutines are limited, it may have to wait for its turn.
func Go(work func()) {
	if !Limited {
		go guarded(work)
	} else if takeTurn(work) {
		go runTurn(work)
	}
}

// GoOrRun is Go for work that is only faster beside its caller. Where goroutines are scarce, the caller does it.
func GoOrRun(work func()) {
	if Limited && scarce() {
		guarded(work)
	} else {
		Go(work)
	}
}

func guarded(work func()) {
	defer func() {
		if cause := recover(); cause != nil {
			Errorf("panic in background work: %v", cause)
		}
	}()
	work()
}

// Event is something that happens once.
type Event struct {
	// Fire makes the event happen. Further calls do nothing.
	Fire context.CancelFunc

	happened context.Context
}

// NewEvent returns an event that has not happened.
func NewEvent() *Event {
	happened, fire := context.WithCancel(context.Background())
	e := new(Event)
	e.Fire = fire
	e.happened = happened
	return e
}

// Within reports whether an event happens within a time.
func Within(e *Event, limit time.Duration) bool {
	limited, cancel := context.WithTimeout(e.happened, limit)
	<-limited.Done()
	cancel()
	return e.happened.Err() != nil
}

// Fired reports whether the event has happened.
func (e *Event) Fired() bool {
	return e.happened.Err() != nil
}

// Wait reports whether the event happened before ctx was done.
func (e *Event) Wait(ctx context.Context) bool {
	if e.Fired() {
		return true
	}
	waiting, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(e.happened, cancel)
	<-waiting.Done()
	stop()
	cancel()
	return e.Fired()
}

// WaitFor is Wait with a time limit.
func (e *Event) WaitFor(ctx context.Context, limit time.Duration) bool {
	if e.Fired() {
		return true
	}
	limited, cancel := context.WithTimeout(ctx, limit)
	happened := e.Wait(limited)
	cancel()
	return happened
}
