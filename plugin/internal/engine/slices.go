package engine

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/slice"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// objectOf hands package slice its way to the backend.
func objectOf(e *engine, r *request.Request) *slice.Object {
	return &slice.Object{Request: r, Places: e.places, Fetch: rangeFetcher(e, r)}
}

// judgeSlice handles the response to the first request for a slice. That is an ordinary response
// after all if the backend ignores ranges, or the object is small.
func judgeSlice(call *backendCall, response *fetch.Response) *fetch.Sink {
	size := call.engine.settings.SliceSize
	switch {
	case response.Status == http.StatusRequestedRangeNotSatisfiable && call.seek > 0:
		return fetchAgain(call, stepFetchFirstSlice)
	case response.Status == http.StatusRequestedRangeNotSatisfiable || mayBePart(response, call.seek, size):
		return fetchAgain(call, stepFetchUnsliced)
	case response.Status != http.StatusPartialContent:
		return judgeWhole(call, response)
	}
	whole, total := slice.Whole(response, call.seek, size)
	switch {
	case whole != nil && call.seek == 0 && total <= size:
		return judgeWhole(call, whole)
	case whole == nil || policy.IsESI(whole.Header) || !slice.Versioned(whole.Header):
		return fetchAgain(call, stepFetchUnsliced)
	}
	if stale := call.question.Attempt.Stale; stale != nil && slice.SameVersion(stale.Entry, whole.Header, total) {
		renew(call, whole)
		return fetch.Discard
	}
	return storeHead(call, whole, total)
}

// mayBePart reports a 200 that could be the range itself. Past the first slice, so could a short one.
func mayBePart(response *fetch.Response, seek, sliceSize int64) bool {
	length, asked := policy.Length(response.Header), sliceSize-seek%sliceSize
	return response.Status == http.StatusOK && (response.Header["Content-Range"] != nil || length == asked || (seek > 0 && length < asked))
}

func refuseHead(call *backendCall, whole *fetch.Response, refusal string) *fetch.Sink {
	tellOthers(call.question, whole, refusal)
	conclude(call, stepPass, nil)
	return fetch.Discard
}

func storeHead(call *backendCall, whole *fetch.Response, total int64) *fetch.Sink {
	q, s := call.question, call.engine.settings
	p := fetch.Place(q, whole, host.Now())
	if p.Refusal != "" {
		return refuseHead(call, whole, p.Refusal)
	}
	w := fetch.WriterFor(q.Attempt, p)
	if p.Verdict.Private || fetch.Unfit(s, w, s.SliceSize) != "" {
		return fetchAgain(call, stepFetchUnsliced)
	}
	if !storage.Take(call.engine.cache.Fills, s.MaxFills) {
		return refuseHead(call, whole, reason.Busy)
	}
	slice.AsHead(p.Meta, s.SliceSize, total)
	stored, live := fetch.Headers(q.Request, p)
	w.Header = stored
	fetch.WhenAlone(call.tether, fetch.Finish)
	sink := slice.StoreHead(objectOf(call.engine, q.Request), q.Attempt, w, call.seek)

	meta := *p.Meta
	meta.Bodies = []*wire.Body{{}}
	source := &storage.Source{Copy: memory.Loose(memory.NewEntry(&meta, live, nil), nil)}
	conclude(call, stepDeliver, &answer{source: source, outcome: missOutcome(call, 0), flushing: deliver.FlushPaused})
	return sink
}
