package engine

import (
	"context"
	"errors"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	// After this many restarts a request goes to the backend by itself.
	maxRestarts = 4
	// It does so too when this many fetches that it has waited for have failed.
	maxFailures = 2
)

func receive(t *transaction) int {
	r := t.request
	switch {
	case r.For != request.ForBackend:
		serveLocally(t)
		return stateDone
	case r.Pass != "":
		t.refusal = r.Pass
		return statePass
	case r.Reader.TellsApart:
		request.SenderOf(r) // a guest who only hits still shows the router which headers guests send
	}
	return stateLookup
}

// serveLocally answers the requests that are for the cache itself.
func serveLocally(t *transaction) {
	e, r := t.router, t.request
	switch r.For {
	case request.ForManager:
		storage.Count(e.cache, "manager", "", "", 0, nil)
		e.manager.ServeHTTP(t.rw, r.HTTP)
	case request.ForPurge:
		storage.Count(e.cache, "purge", "", "", 0, nil)
		invalidate.Serve(t.rw, e.cache, r, e.manager.HasToken(r.HTTP))
	case request.ForValue:
		storage.Count(e.cache, valueResult(r), "", "", 0, nil)
		admin.ServeValue(t.rw, r.HTTP, e.cache, e.settings, r.Selection.Rule, request.Subject(r, request.ValueKey(r), r.Selection.Rule))
	}
}

func valueResult(r *request.Request) string {
	if r.Profile.Reads {
		return "kv-get"
	}
	if r.HTTP.Method == http.MethodPost || r.HTTP.Method == http.MethodPut {
		return "kv-set"
	}
	return "kv-delete"
}

func restart(t *transaction) int {
	r := t.request
	dropFetch(t)
	t.now = host.Now()
	t.unknown = false
	switch {
	case r.HTTP.Context().Err() != nil:
		return leave(t)
	case t.restarts > maxRestarts || (r.Key == "" && !r.Profile.Reads):
		return fail(t, http.StatusBadGateway, reason.StoreFailed)
	case t.restarts == maxRestarts || r.Key == "":
		return passUnstored(t, reason.Busy)
	}
	return stateLookup
}

// startOver is a restart that counts towards maxRestarts.
func startOver(t *transaction) int {
	t.restarts++
	return stateRestart
}

// leave answers a visitor whose context has ended, as Traefik's proxy would. The visitor may well be still
// there: a router's time limit ends a context too, and so does a client that closes only its sending side.
func leave(t *transaction) int {
	if errors.Is(t.request.HTTP.Context().Err(), context.DeadlineExceeded) {
		return fail(t, http.StatusGatewayTimeout, reason.LockTimeout)
	}
	if t.rw != nil {
		deliver.Fail(t.rw, t.request, httpx.StatusCancelled, "Client Closed Request", nil, nil, &deliver.Outcome{Result: deliver.Refused, Reason: reason.LockTimeout})
	}
	return stateDone
}

// fail answers in the place of a response that cannot be had.
func fail(t *transaction, status int, why string) int {
	outcome := &deliver.Outcome{Result: deliver.Refused, Reason: why}
	record(t, outcome, status, 0)
	if t.rw != nil {
		deliver.Fail(t.rw, t.request, status, http.StatusText(status), nil, nil, outcome)
	}
	return stateDone
}
