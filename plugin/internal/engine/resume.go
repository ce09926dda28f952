package engine

import (
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// resumable lets the backend take over a part of the answer's body. A response that could not be stored
// is never asked for twice, and the backend does not have a compressed copy's bytes.
func resumable(t *transaction, part *fill.Stream, offset, length int64) *fill.Stream {
	r, c := t.request, t.answer.source.Copy
	e := c.Entry
	if c.Data != nil || e.Meta.ID == "" || !e.Literal || e.Status != http.StatusOK || c.Body.Encoding != "" || !r.Profile.Reads {
		return part
	}
	return fetch.Resumable(&fetch.Object{Client: r.HTTP.Context(), Entry: e, Size: c.Body.Size, Fetch: rangeFetcher(t.engine, r)}, part, offset, length)
}

func rangeFetcher(e *engine, r *request.Request) fetch.RangeFetcher {
	return func(client context.Context, byteRange string, judge func(response *fetch.Response) *fetch.Sink) {
		fetchRange(client, e, r, byteRange, judge)
	}
}

func fetchRange(client context.Context, e *engine, r *request.Request, byteRange string, judge func(response *fetch.Response) *fetch.Sink) {
	a := &storage.Attempt{Cache: e.cache, Fence: lease.NewFence(e.cache.Link, host.Now())}
	terms := &fetch.Terms{Attempt: a, Settings: e.settings, Alone: fetch.Stop}
	if client.Done() == nil {
		terms.Alone = fetch.Finish
	}
	tether := fetch.NewTether(host.Detach(r.HTTP.Context(), false), terms)
	defer fetch.Release(tether)
	stop := host.OnDone(client, func() { fetch.LoseReaders(tether) })
	call := &fetch.Call{Next: e.next, Tether: tether, Further: true}
	call.Request = request.Outbound(callContext(tether.Context, e, r.HTTP), r, &request.Form{Whole: true, Canonical: true, Range: byteRange})
	call.Judge = func(response *fetch.Response) *fetch.Sink {
		if invalidate.Carries(response.Header) {
			invalidate.Apply(e.cache, a.Fence, r, response.Status, response.Header)
		}
		return judge(response)
	}
	fetch.Run(call)
	stop()
}
