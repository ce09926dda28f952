package engine

import (
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/origin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purging"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/resume"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/traefik"
)

// resumable lets the backend take over a part of the answer's body. A response that could not be stored
// is never asked for twice, and the backend does not have a compressed copy's bytes.
func resumable(t *transaction, part *stream.Stream, offset, length int64) *stream.Stream {
	r, c := t.request, t.answer.source.Copy
	e := c.Entry
	if c.Data != nil || e.Meta.ID == "" || !e.Literal || e.Status != http.StatusOK || c.Body.Encoding != "" || !r.Profile.Reads {
		return part
	}
	return resume.Wrap(&resume.Object{Client: r.HTTP.Context(), Entry: e, Size: c.Body.Size, Fetch: rangeFetcher(t.engine, r)}, part, offset, length)
}

func rangeFetcher(e *engine, r *request.Request) resume.Fetch {
	return func(client context.Context, byteRange string, judge func(response *origin.Response) *origin.Sink) {
		fetchRange(client, e, r, byteRange, judge)
	}
}

func fetchRange(client context.Context, e *engine, r *request.Request, byteRange string, judge func(response *origin.Response) *origin.Sink) {
	a := &cache.Attempt{Cache: e.cache, Fence: link.NewFence(e.cache.Link, clock.Now())}
	terms := &origin.Terms{Attempt: a, Settings: e.settings, Alone: origin.Stop}
	if client.Done() == nil {
		terms.Alone = origin.Finish
	}
	tether := origin.NewTether(traefik.Detach(r.HTTP.Context(), false), terms)
	defer origin.Release(tether)
	stop := spawn.OnDone(client, func() { origin.LoseReaders(tether) })
	call := &origin.Call{Next: e.next, Tether: tether, Further: true}
	call.Request = request.Outbound(callContext(tether.Context, e, r.HTTP), r, &request.Form{Whole: true, Canonical: true, Range: byteRange})
	call.Judge = func(response *origin.Response) *origin.Sink {
		if purging.Carries(response.Header) {
			purging.Apply(a, r, response)
		}
		return judge(response)
	}
	origin.Run(call)
	stop()
}
