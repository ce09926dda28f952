package engine

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// settlesStale reports whether the response makes the stale entry the answer.
func settlesStale(call *backendCall, response *fetch.Response) bool {
	q, status := call.question, response.Status
	if status == http.StatusNotModified && request.Revalidates(q.Form) {
		renew(call, response)
		return true
	}
	failed := status == http.StatusInternalServerError || (status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout)
	if !failed || !servesOnError(q.Attempt.Stale, host.Now()) || !storage.Holds(q.Attempt, q.Attempt.Stale.Entry) {
		return false
	}
	giveStale(call, status)
	return true
}

// renew gives the stale entry, which the backend has confirmed, its new lifetime and headers.
func renew(call *backendCall, response *fetch.Response) {
	a := call.question.Attempt
	p, header := fetch.Renew(call.question, response, host.Now())
	if p.Refusal != "" {
		useOnce(call, response, p, header)
		return
	}
	entry, stored := a.Cache.Refresh(a.Fence, a.Claim, a.Stale.Entry, p.Meta, header, p.Facts.Rule == nil || p.Facts.Rule.Memory)
	if !stored {
		startOver(call)
		return
	}
	storage.Share(a, &storage.Offer{Entry: entry})
	giveRevalidated(call, response, entry)
}

// useOnce sends the confirmed body to this client alone, when the 304 itself may not be stored.
func useOnce(call *backendCall, response *fetch.Response, p *fetch.Placement, header http.Header) {
	a, old := call.question.Attempt, call.question.Attempt.Stale.Entry
	if !storage.Holds(a, old) || withdrawals[p.Refusal] || p.Refusal == reason.Variant {
		a.Cache.Drop(old, true)
		startOver(call)
		return
	}
	storage.Dismiss(a)
	p.Meta.BornAt = p.Facts.RespondedAt
	p.Meta.Bodies = a.Cache.Tier.Bodies(old)
	entry := memory.NewEntry(p.Meta, header, old.Spec)
	entry.Backed = old.Backed
	giveRevalidated(call, response, entry)
}

// startOver has the request and its waiters try again.
func startOver(call *backendCall) {
	storage.Yield(call.question.Attempt)
	conclude(call, stepRestart, nil)
}

func giveRevalidated(call *backendCall, response *fetch.Response, entry *memory.Entry) {
	conclude(call, stepDeliver, &answer{
		source:  &storage.Source{Copy: call.engine.cache.Tier.Copy(entry, call.question.Request.Encodings)},
		cookies: response.Header["Set-Cookie"],
		outcome: &deliver.Outcome{Result: deliver.Revalidated, Forward: "stale", Status: http.StatusNotModified},
	})
}
