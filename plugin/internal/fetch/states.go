package fetch

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// The states of a fetch.
const (
	stateNew        = iota // it may take the lock and the claim, and end without a call
	stateStart             // it waits for its turn, and calls the backend
	stateHeaders           // the head of the response has come, and its purges are applied
	stateRevalidate        // a 304 renews the stale entry
	stateStore             // the body goes to the store, the visitor and the waiters
	stateRelay             // the body goes to the visitor alone
	stateRetry             // the response is dropped, and the backend is asked in another way
	stateError             // there is no usable response; a stale copy may stand in
)

// StateNames has the name of each state.
var StateNames = []string{"new", "start", "headers", "revalidate", "store", "relay", "retry", "error"}

// edges has, for each state, a bit for each that may follow it.
var edges = []int{
	stateNew:        1<<stateStart | 1<<stateError,
	stateStart:      1<<stateHeaders | 1<<stateError,
	stateHeaders:    1<<stateRevalidate | 1<<stateStore | 1<<stateRelay | 1<<stateRetry | 1<<stateError,
	stateRevalidate: 1 << stateError,
	stateStore:      1 << stateError,
	stateRelay:      1 << stateError,
	stateRetry:      1<<stateStart | 1<<stateError,
	stateError:      1 << stateError,
}

func enter(f *Fetch, next int) {
	if edges[f.state]&(1<<next) == 0 || host.OnStep != nil {
		observeStep(f, next)
	}
	f.state = next
}

func observeStep(f *Fetch, next int) {
	if edges[f.state]&(1<<next) == 0 {
		host.Errorf("illegal step of a fetch from %s to %s", StateNames[f.state], StateNames[next])
	}
	if host.OnStep != nil {
		host.OnStep(StateNames[next], f.Visitor.HTTP)
	}
}

// How a fetch ends for its visitor.
const (
	Answered  = iota // the result's Answer is to be delivered
	Relayed          // the response has been sent
	Delivered        // the client's Deliver has been given the answer while the body was coming, and has returned
	Aborted          // the body broke off after the head was sent
	Restart          // the stale entry has been purged or dropped, so the lookup must be made again
	AskOwn           // the response was of no use to the visitor, whose own request must be sent
	Overdue          // the backend has not answered within the client's patience; the fetch goes on without it
	Left             // the visitor's context has ended
	Busy             // the queue had no room, or the turn did not come
	Crashed          // the cache itself has panicked
)

// Result is the end of a fetch for its visitor.
type Result struct {
	Kind   int
	Answer *Answer
}

// Answer is a response that is ready to be delivered.
type Answer struct {
	Source   *storage.Source // nil: the backend has sent an ESI page that cannot be read
	Outcome  *deliver.Outcome
	Cookies  []string // for this visitor alone
	Flushing int      // of a body that is coming

	ReloadAfter bool
}

var (
	relayed = &Result{Kind: Relayed}
	crashed = &Result{Kind: Crashed}
)
