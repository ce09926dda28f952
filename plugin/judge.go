package plugin

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Traefik's answer when the client, or the cache, has cancelled the request.
const statusCancelled = 499

var (
	// These say nothing about the URL's next response.
	passingRefusals = map[string]bool{
		reason.Purged: true, reason.Busy: true, reason.CookieChanged: true, reason.Range: true, reason.Method: true,
		reason.Precondition: true, reason.Bypass: true, reason.DroppedQuery: true,
	}
	// With one of these, the backend has withdrawn what it let the cache store.
	withdrawals = map[string]bool{
		reason.NoStore: true, reason.Private: true, reason.LiteSpeedNoCache: true, reason.NoLifetime: true, reason.Status: true,
	}
)

// judge acts on the head of the backend's response.
func judge(f *fetch) {
	x, stale := f.x, f.t.stale
	x.now = clock.Now()
	// A response that carries a purge goes no further until the purge holds.
	if !x.reads || f.header[purgeHeader] != nil || f.header[purgeHeader2] != nil {
		purgeFor(f.h, x, f.t.fence, f.status, f.header)
	}
	if (stale != nil && settlesStale(f)) || (f.seek >= 0 && settlesSlice(f)) {
		return
	}
	esi := policy.IsESI(f.header) && hasBody(f)
	if esi && f.status == http.StatusPartialContent && x.ranged {
		startOver(f, &answer{retry: withoutRange})
		return
	}
	p := place(f, f.status)
	if p.refusal != "" {
		refuse(f, p, esi)
		return
	}
	startFilling(f, p, esi)
}

func isFailure(status int) bool {
	return status == http.StatusInternalServerError || (status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout)
}

// settlesStale reports whether the response makes the stale entry the answer.
func settlesStale(f *fetch) bool {
	x, t := f.x, f.t
	if f.revalidating && f.status == http.StatusNotModified {
		revalidated(f)
		return true
	}
	if !isFailure(f.status) || !servesOnError(x, t.stale) || !f.h.cache.Link.Holds(t.fence, t.stale.Entry.Meta.Subject) {
		return false
	}
	f.mode = skipping
	f.h.cache.Release(t.fence, t.claim, false)
	f.h.cache.Decide(t.flight, &cache.Offer{Entry: t.stale.Entry, Fence: t.fence, Failed: true})
	give(f, &answer{copy: t.stale, account: &account{result: "stale", fwd: "stale", status: f.status}})
	return true
}

// startOver drops the response, and has the request and its waiters try again.
func startOver(f *fetch, a *answer) {
	f.mode = skipping
	f.h.cache.Release(f.t.fence, f.t.claim, false)
	f.h.cache.End(f.t.flight)
	give(f, a)
}

func refuse(f *fetch, p *placement, esi bool) {
	// Nobody waits for a request that has skipped the queue, and its URL is marked already.
	if f.t.name != "" && (f.t.flight != nil || f.t.stale != nil || f.x.passUntil-f.x.now < renewPassMs) {
		tellOthers(f, p.refusal)
	}
	a := &account{result: "refused", reason: p.refusal}
	if f.x.skip != "" && f.x.skip != reason.Reload {
		a.result = "bypass"
	}
	a.fwd, _ = whyForwarded(f.x, f.t.stale)
	if f.attached && !esi {
		passOn(f, a)
	} else {
		startUnshared(f, a, esi)
	}
}

// unanswered reports whether the status is Traefik's and not the backend's. Traefik's errors have no
// header at all, and a head that breaks off makes a 500.
func unanswered(f *fetch) bool {
	return f.status == statusCancelled || f.status == http.StatusBadGateway || (f.status >= 500 && len(f.header) == 0)
}

// tellOthers lets the waiters go, and spares later requests the queue if the refusal is likely to last.
func tellOthers(f *fetch, refusal string) {
	x, t, c := f.x, f.t, f.h.cache
	own := x.refusal != "" || x.skip != "" || passingRefusals[refusal] || unanswered(f) ||
		f.status == http.StatusNotModified || f.status == http.StatusPartialContent
	lasting := !own && f.status < 500 && f.status != http.StatusTooManyRequests
	if lasting && x.passUntil-x.now < renewPassMs {
		c.MarkPass(t.name, x.now)
	}
	if lasting && t.stale != nil && withdrawals[refusal] {
		c.Drop(t.stale.Entry, true)
	}
	if t.flight == nil {
		return
	}
	c.Release(t.fence, t.claim, !own)
	if own && refusal != reason.Busy {
		c.End(t.flight)
	} else {
		c.Decide(t.flight, &cache.Offer{})
	}
}
