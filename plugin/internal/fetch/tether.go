package fetch

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// What a call does once it has no client.
const (
	Stop   = iota
	Linger // it goes on, if backgroundFill has a slot for it
	Finish // it goes on: it never had one, or others may be waiting for its slice
)

// A call that may carry a purge waits this many times lock.age for its head, after its client has left.
const headPatience = 4

// Terms are those on which a call outlives its client.
type Terms struct {
	Client    context.Context // nil: it never had one
	Settings  *config.Settings
	Alone     int  // Stop, Linger or Finish
	AwaitHead bool // its response may carry a purge, which must not be lost with the client
	// KeepsDeadline ends the call at the client's deadline. A visitor whose goroutine makes the call cannot leave before it.
	KeepsDeadline bool

	held    *holdings // of its fetch; may be nil
	watched bool      // others wait for it
}

// Tether decides when a call is cancelled.
type Tether struct {
	Context context.Context

	terms   *Terms
	cancel  context.CancelFunc
	unwatch func() bool

	mu         sync.Mutex // guards all below
	alone      int
	hasSlot    bool
	clientLeft bool
	answered   bool
	relaying   bool
	released   bool
	progress   int
	watchdog   *host.Timer
	headTimer  *time.Timer
}

// NewTether returns a tether whose context has the values of one that is never cancelled. RunCall ends it.
func NewTether(values context.Context, terms *Terms) *Tether {
	ctx, cancel := context.WithCancel(values)
	if terms.KeepsDeadline {
		if deadline, has := terms.Client.Deadline(); has {
			cancel()
			ctx, cancel = context.WithDeadline(values, deadline)
		}
	}
	t := new(Tether)
	t.Context = ctx
	t.terms = terms
	t.cancel = cancel
	t.alone = terms.Alone
	if terms.watched || terms.Alone != Stop {
		watchProgress(t, 0)
	}
	if terms.Client != nil {
		t.unwatch = host.OnDone(terms.Client, func() { loseClient(t) })
	}
	return t
}

// untie ends the tether of a call that has ended.
func untie(t *Tether) {
	if t.unwatch != nil {
		t.unwatch()
	}
	t.cancel()
	t.mu.Lock()
	t.released = true
	if t.watchdog != nil {
		t.watchdog.Stop()
	}
	if t.headTimer != nil {
		t.headTimer.Stop()
	}
	t.mu.Unlock()
}

// WhenAlone changes what the call does without a client, now that its response is known.
func WhenAlone(t *Tether, alone int) {
	t.mu.Lock()
	t.alone = alone
	t.mu.Unlock()
}

// loseClient leaves a body that is being collected to its readers, the last of which calls LoseReaders.
func loseClient(t *Tether) {
	// At a deadline the call ends by itself, so that Traefik's proxy answers 504 and not 499.
	if t.terms.KeepsDeadline && errors.Is(t.terms.Client.Err(), context.DeadlineExceeded) {
		return
	}
	t.mu.Lock()
	t.clientLeft = true
	answered, relaying := t.answered, t.relaying
	t.mu.Unlock()
	if relaying {
		t.cancel()
	} else if !answered && !carriesOn(t) {
		stopAtHead(t)
	}
}

// LoseReaders decides about a call whose body nobody is reading.
func LoseReaders(t *Tether) {
	if !carriesOn(t) {
		t.cancel()
	}
}

func carriesOn(t *Tether) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.alone == Linger && !t.hasSlot && !t.released && t.terms.held != nil {
		t.hasSlot = takeBackground(t.terms.held)
	}
	return t.alone == Finish || (t.alone == Linger && t.hasSlot)
}

func stopAtHead(t *Tether) {
	if !t.terms.AwaitHead {
		t.cancel()
		return
	}
	// Those who wait need not wait for a call that is kept for its purge alone.
	releaseWaiters(t, Abandoned)
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.released {
		t.headTimer = time.AfterFunc(headPatience*t.terms.Settings.Lock.Age, t.cancel)
	}
}

func headHasCome(t *Tether, relaying bool) {
	t.mu.Lock()
	t.answered = true
	t.relaying = relaying
	t.progress++
	left := t.clientLeft
	t.mu.Unlock()
	if left && relaying {
		t.cancel()
	}
}

func upgraded(t *Tether) {
	releaseWaiters(t, GiveUp)
	headHasCome(t, true)
}

func madeProgress(t *Tether) {
	t.mu.Lock()
	t.progress++
	t.mu.Unlock()
}

// watchProgress replaces a leader that has made no progress for lock.age, and stops it if it has no client.
func watchProgress(t *Tether, seen int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.released && !t.relaying {
		t.watchdog = host.After(t.terms.Settings.Lock.Age, func() { checkProgress(t, seen) })
	}
}

func checkProgress(t *Tether, seen int) {
	t.mu.Lock()
	progress, unattended, idle := t.progress, t.hasSlot || t.alone == Finish, t.relaying
	t.mu.Unlock()
	if progress == seen && !idle {
		releaseWaiters(t, Abandoned)
		if unattended {
			t.cancel()
		}
	}
	watchProgress(t, progress)
}

func releaseWaiters(t *Tether, result int) {
	if t.terms.held != nil {
		release(t.terms.held, result)
	}
}
