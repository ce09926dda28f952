package host

import "sync"

// Yaegi v2 allows a plugin 1,000 goroutines, timers' callbacks included. Past that, a go statement panics
// and a callback is dropped. So the plugin counts its own, and lets further work wait.
const (
	// The rest is for goroutines that are just ending, and for callbacks on their way into the queue.
	maxGoroutines = 850
	// Work that GoOrRun starts may wait for further goroutines, so it must never take them all.
	maxOptionalGoroutines = 300
)

var (
	turnLock sync.Mutex // guards the two below
	running  int
	queued   []func() // each belongs to a request or a fill, which bounds their number
)

// takeTurn reports whether work may start now, and otherwise queues it. The caller then owes a call of runTurn.
func takeTurn(work func()) bool {
	turnLock.Lock()
	defer turnLock.Unlock()
	if running >= maxGoroutines {
		queued = append(queued, work)
		return false
	}
	running++
	return true
}

func runTurn(work func()) {
	defer passTurn()
	guarded(work)
}

func passTurn() {
	turnLock.Lock()
	if len(queued) == 0 {
		running--
		turnLock.Unlock()
		return
	}
	work := queued[0]
	queued[0] = nil
	queued = queued[1:]
	turnLock.Unlock()
	go runTurn(work)
}

func scarce() bool {
	turnLock.Lock()
	defer turnLock.Unlock()
	return running >= maxOptionalGoroutines
}
