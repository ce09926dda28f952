package engine

import (
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func miss(t *transaction) int {
	f, client := t.fetch, clientOf(t)
	if !hasStandIn(t) {
		return afterFetch(t, runFetch(t, client))
	}
	// The fetch may go on without the visitor, so what the visitor needs of it is read first.
	stale, fence, calledAt := f.Stale, f.Fence, time.Now()
	client.Patience = hangLimit(t.router.settings)
	result := runFetch(t, client)
	if result.Kind != fetch.Overdue && result.Kind != fetch.Busy {
		return afterFetch(t, result)
	}
	dropFetch(t)
	t.now = host.Now()
	fetch.NoteHang(t.router.backend, calledAt)
	if memory.ServesOnError(stale, t.now) && lease.Holds(t.router.cache.Link, fence, stale.Entry.Meta.Subject) {
		return staleHit(t, stale)
	}
	return startOver(t)
}

func pass(t *transaction) int {
	preparePass(t)
	return afterFetch(t, runFetch(t, clientOf(t)))
}

func preparePass(t *transaction) {
	if t.fetch == nil && t.refusal == "" {
		newFetch(t)
	} else if t.fetch == nil {
		t.fetch = fetch.New(t.router.backend, t.request, t.now)
		t.fetch.Spec = t.spec
	}
	t.fetch.Pass = true
}

// passAlone sends a request that has waited to the backend by itself. Its response may still be stored.
func passAlone(t *transaction) int {
	t.now = host.Now()
	if t.fetch != nil {
		fetch.MoveFence(t.fetch, t.now)
		fetch.Name(t.fetch, t.spec, t.private)
	}
	return statePass
}

// passUnstored gives up on the cache for this request. The transaction has no fetch then.
func passUnstored(t *transaction, why string) int {
	if t.refusal == "" || why == reason.Range {
		t.refusal = why
	}
	t.restarts++
	return statePass
}

func clientOf(t *transaction) *fetch.Client {
	client := new(fetch.Client)
	client.Writer = t.rw
	client.Count = func(outcome *deliver.Outcome, status int) { record(t, outcome, status, 0) }
	client.Deliver = func(answer *fetch.Answer) { deliverAlongside(t, answer) }
	return client
}

func runFetch(t *transaction, client *fetch.Client) *fetch.Result {
	f := t.fetch
	f.Refusal = t.refusal
	f.Further = !t.askedAt.IsZero() || t.rw == nil
	if t.askedAt.IsZero() {
		t.askedAt = time.Now()
	}
	if t.request.Profile.Guarded {
		f.IfMatch = backendTags(t)
	}
	return fetch.Run(f, client)
}

// deliverAlongside has the transaction while its own goroutine reads the backend, until the fetch has ended.
func deliverAlongside(t *transaction, answer *fetch.Answer) {
	returned := false
	defer func() { t.aborted = t.aborted || !returned }()
	t.now = host.Now()
	t.answer = answer
	t.afterDelivery = stateDone
	t.afterDelivery = deliverBody(t)
	returned = true
}

func afterFetch(t *transaction, result *fetch.Result) int {
	dropFetch(t)
	t.now = host.Now()
	switch result.Kind {
	case fetch.Answered:
		t.answer = result.Answer
		return stateDeliver
	case fetch.Relayed:
		return stateDone
	case fetch.Delivered:
		return t.afterDelivery
	}
	return afterSetback(t, result.Kind)
}

func afterSetback(t *transaction, kind int) int {
	switch kind {
	case fetch.Aborted:
		return abort(t)
	case fetch.Restart:
		return startOver(t)
	case fetch.AskOwn:
		return statePass
	case fetch.Left:
		return leave(t)
	case fetch.Busy:
		return fail(t, http.StatusServiceUnavailable, reason.QueueFull)
	}
	// The cache has failed, and the backend may have acted. Only a request that changes nothing is sent once more.
	if !t.request.Profile.Reads || t.request.HTTP.ContentLength != 0 || t.refusal == reason.StoreFailed {
		return fail(t, http.StatusBadGateway, reason.StoreFailed)
	}
	t.refusal = reason.StoreFailed
	return statePass
}

// backendTags returns the visitor's If-Match with the backend's tags for those that the cache has made, or "".
func backendTags(t *transaction) string {
	r, list := t.request, httpx.Join(t.request.HTTP.Header["If-Match"])
	if !policy.MayBeOurTag(list) {
		return ""
	}
	for _, get := range []*request.Request{request.AsGet(r), request.Anonymous(r, "")} {
		if get.Key == "" || request.Oversized(get) {
			continue
		}
		found, uncacheable := findAnywhere(&transaction{router: t.router, request: get, now: t.now})
		if uncacheable {
			return ""
		}
		if found != nil && memory.OriginETag(found.Entry) != "" {
			return policy.BackendTags(list, found.Entry.ETag, memory.OriginETag(found.Entry))
		}
	}
	// The entry is gone, and the backend may make such tags itself. So it gets both readings.
	return policy.WithPlainTags(list)
}

// findAnywhere returns an entry from either tier, or reports that the URL has lately been uncacheable.
func findAnywhere(t *transaction) (*memory.Copy, bool) {
	defer func() { dropFetch(t) }()
	newFetch(t)
	if found := find(t, t.request.Key); found != nil {
		return found, false
	}
	if fetch.HitForMiss(t.fetch, t.now) {
		return nil, true
	}
	return askAgent(t, queryOf(t, t.request.Key)).Copy, false
}
