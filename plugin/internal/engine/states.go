package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fastpath"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// The states of a visitor's request. Each has a function, which returns the next state and calls none of the others.
const (
	stateReceive = iota // purges, manager calls and values are answered; what is never cached passes
	stateLookup         // the memory tier and the agent are asked, and the cache lock is taken
	stateWait           // another request holds the lock
	stateMiss           // the backend is asked for what can be stored
	statePass           // the backend is asked what the visitor asked
	stateDeliver        // an entry or a fetched body becomes the response
	stateRestart        // the lock's holder came to nothing, a purge came between, or the body is gone
	stateDone
)

var stateNames = []string{"receive", "lookup", "wait", "miss", "pass", "deliver", "restart", "done"}

// edges has, for each state, a bit for each that may follow it. Any may be followed by stateDone.
var edges = []int{
	stateReceive: 1<<stateLookup | 1<<statePass,
	stateLookup:  1<<stateDeliver | 1<<stateWait | 1<<stateMiss | 1<<statePass | 1<<stateRestart,
	stateWait:    1<<stateDeliver | 1<<stateMiss | 1<<statePass | 1<<stateRestart,
	stateMiss:    1<<stateDeliver | 1<<statePass | 1<<stateRestart,
	statePass:    1<<stateDeliver | 1<<statePass | 1<<stateRestart,
	stateDeliver: 1<<statePass | 1<<stateRestart,
	stateRestart: 1<<stateLookup | 1<<statePass,
}

// transaction is one request on its way through the states. One goroutine at a time owns it.
type transaction struct {
	router  *router
	request *request.Request
	rw      http.ResponseWriter // nil for an include and in the background
	lookup  *fastpath.Lookup    // nil likewise
	now     int64

	// This is what it has learnt so far.
	known    bool   // the memory tier has had an entry for it
	unknown  bool   // the fast path has found that it has none
	foreign  bool   // it is an include, and another router's fragment is stored under its key
	refusal  string // why its response will not be stored
	spec     *request.Spec
	specs    map[string]*request.Spec // of its other keys
	private  bool                     // the URL's responses are private, so other visitors' fetches are no use
	stalled  bool                     // a body that it was to follow has stood still
	restarts int
	failures int // of fetches that it has waited for

	// These are set at its first miss. A response that was asked for before then is good for it, unless a purge came between.
	arrival   *lease.Fence
	arrivedAt int64
	began     time.Time
	askedAt   time.Time // zero until it has called the backend

	// This is what one state hands to the next.
	fetch         *fetch.Fetch
	lock          *fetch.Lock // the one that it holds or waits for
	waiting       bool        // it is counted among that lock's waiters
	answer        *fetch.Answer
	afterDelivery int           // the state that follows a delivery during the fetch
	document      *esi.Document // an include's result
	page          *fill.Held    // a large assembled one
	aborted       bool          // the body broke off after the head
}

// run takes a transaction from a state to its end.
func run(t *transaction, state int) {
	defer func() { dropFetch(t) }()
	for next := state; state != stateDone; state = next {
		if host.OnStep != nil {
			host.OnStep(stateNames[state], t.request.HTTP)
		}
		switch state {
		case stateReceive:
			next = receive(t)
		case stateLookup:
			next = lookup(t)
		case stateWait:
			next = wait(t)
		case stateMiss:
			next = miss(t)
		case statePass:
			next = pass(t)
		case stateDeliver:
			next = deliverAnswer(t)
		case stateRestart:
			next = restart(t)
		}
		if next != stateDone && edges[state]&(1<<next) == 0 {
			host.Errorf("illegal step of a request from %s to %s", stateNames[state], stateNames[next])
		}
	}
	// A large page goes out only here, where nothing refers to what went into it.
	if t.page != nil {
		sendLargePage(t)
	}
	if t.aborted && t.rw != nil {
		deliver.Abort()
	}
}

// dropFetch ends the transaction's part in a fetch, whether it has held the lock or waited for it.
func dropFetch(t *transaction) {
	if t.waiting {
		t.waiting = false
		fetch.StopWaiting(t.router.backend, t.lock)
	}
	if t.fetch != nil {
		fetch.Close(t.fetch)
		t.fetch = nil
	}
}

func abort(t *transaction) int {
	t.aborted = true
	return stateDone
}
