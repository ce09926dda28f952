package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// A step returns the next, and calls none. Only restart leads back.
type step int

const (
	stepReceive         step = iota // purges, manager calls and values are answered; what is never cached passes
	stepLookup                      // the memory tier
	stepMiss                        // what the request alone, or the URL's last response, rules out
	stepCoalesce                    // one request for each variant leads, and the others follow
	stepLead                        // asks the agent, and contends for the fetch
	stepFollow                      // waits for the leader
	stepConsult                     // asks the agent, outside any flight
	stepFetch                       // asks the backend for what can be stored
	stepFetchFirstSlice             // again, after a seek past the object's end
	stepFetchUnsliced               // again, since its ranges cannot be kept
	stepPass                        // asks the backend what the visitor asked
	stepFetchTemplate               // again, since ranges and conditions mean nothing for an ESI page
	stepDeliver                     // an entry becomes a response
	stepAssemble                    // an ESI page gets its fragments, or an include is handed to its page
	stepSendPage                    // a large assembled page goes out, once all that went into it can be collected
	stepRestart                     // the leader was lost, a purge came between, or the body is gone
	stepAbort                       // the body broke off after the head
	stepDone
)

func run(t *transaction, next step) {
	for next != stepDone {
		switch next {
		case stepReceive:
			next = receive(t)
		case stepLookup:
			next = lookup(t)
		case stepMiss:
			next = miss(t)
		case stepCoalesce:
			next = coalesce(t)
		case stepLead:
			next = lead(t)
		case stepFollow:
			next = follow(t)
		case stepConsult:
			next = consult(t)
		case stepFetch:
			next = fetchStep(t)
		case stepFetchFirstSlice:
			next = fetchFirstSlice(t)
		case stepFetchUnsliced:
			next = fetchUnsliced(t)
		case stepPass:
			next = pass(t)
		case stepFetchTemplate:
			next = fetchTemplate(t)
		case stepDeliver:
			next = deliverStep(t)
		case stepAssemble:
			next = assemble(t)
		case stepSendPage:
			next = sendLargePage(t)
		case stepRestart:
			next = restart(t)
		case stepAbort:
			next = abort(t)
		}
	}
}

// transaction is one request on its way through the steps. One goroutine at a time owns it.
type transaction struct {
	engine     *engine
	request    *request.Request
	rw         http.ResponseWriter // nil for an include and in the background
	probe      *memory.Probe       // nil likewise
	background bool                // it fills or renews an entry, and has no client
	now        int64

	// What it has learnt so far.
	known    bool   // the memory tier has had an entry for it
	unknown  bool   // the probe has found that it has none
	refusal  string // why its response will not be stored
	spec     *request.Spec
	specs    map[string]*request.Spec // of its choices' keys
	private  bool                     // the URL's responses are private, so other visitors' fetches are no use
	deadline time.Time                // for waiting on others
	restarts int
	asked    bool // it has called the backend, first at askedAt
	askedAt  time.Time

	// What one step hands to the next.
	attempt  *storage.Attempt
	flight   *storage.Flight // the one to follow
	answer   *answer
	document *esi.Document // an include's result
	page     *fill.Held    // a large assembled one
}
