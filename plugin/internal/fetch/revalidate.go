package fetch

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// settlesStale reports whether the response makes the stale entry the answer.
func settlesStale(f *Fetch, response *Response) bool {
	status := response.Status
	if status == http.StatusNotModified && request.Revalidates(f.form) {
		renew(f, response)
		return true
	}
	failed := status == http.StatusInternalServerError || (status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout)
	if !failed || !memory.ServesOnError(f.Stale, host.Now()) || !Holds(f, f.Stale.Entry) {
		return false
	}
	standIn(f, status)
	return true
}

// standIn answers with the stale entry, in the place of a backend that fails.
func standIn(f *Fetch, status int) {
	enter(f, stateError)
	if !f.Pass && time.Since(f.calledAt) > slowFailure {
		NoteHang(f.Backend, f.calledAt)
	}
	f.Backend.Cache.Release(f.held.fence, spendClaim(f.held), false)
	Share(f, &Offer{Entry: f.Stale.Entry, StandIn: true})
	answerWith(f, &Answer{Source: &storage.Source{Copy: f.Stale}, Outcome: &deliver.Outcome{Result: deliver.Stale, Forward: "stale", Status: status}})
}

// renew gives the stale entry, which the backend has confirmed, its new lifetime and headers.
func renew(f *Fetch, response *Response) {
	enter(f, stateRevalidate)
	p, header := placeRenewed(f, response, host.Now())
	if p.Refusal != "" {
		useOnce(f, response, p, header)
		return
	}
	entry, stored := f.Backend.Cache.Refresh(f.Fence, spendClaim(f.held), f.Stale.Entry, p.Meta, header, p.Facts.Rule == nil || p.Facts.Rule.Memory)
	if !stored {
		startOver(f)
		return
	}
	Share(f, &Offer{Entry: entry})
	giveRevalidated(f, response, entry)
}

// useOnce sends the confirmed body to this visitor alone, when the 304 itself may not be stored.
func useOnce(f *Fetch, response *Response, p *Placement, header http.Header) {
	c, old := f.Backend.Cache, f.Stale.Entry
	if !Holds(f, old) || Withdrawals[p.Refusal] || p.Refusal == reason.Variant {
		c.Drop(old, true)
		startOver(f)
		return
	}
	Release(f, GiveUp)
	p.Meta.BornAt = p.Facts.RespondedAt
	p.Meta.Bodies = c.Tier.Bodies(old)
	entry := memory.NewEntry(p.Meta, header, old.Spec)
	entry.Backed = old.Backed
	giveRevalidated(f, response, entry)
}

// startOver has the request and its waiters try again.
func startOver(f *Fetch) {
	Release(f, Retry)
	conclude(f, &Result{Kind: Restart})
}

func giveRevalidated(f *Fetch, response *Response, entry *memory.Entry) {
	answerWith(f, &Answer{
		Source:  &storage.Source{Copy: f.Backend.Cache.Tier.Copy(entry, f.Visitor.Encodings)},
		Cookies: request.WithoutWithheld(response.Header["Set-Cookie"], f.Visitor, f.Request),
		Outcome: &deliver.Outcome{Result: deliver.Revalidated, Forward: "stale", Status: http.StatusNotModified},
	})
}
