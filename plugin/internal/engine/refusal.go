package engine

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

var (
	// These refusals lie with one request, and say nothing about the URL's next response.
	perRequestRefusals = map[string]bool{
		reason.Purged: true, reason.Busy: true, reason.CookieChanged: true, reason.Range: true, reason.Method: true,
		reason.Precondition: true, reason.Bypass: true, reason.DroppedQuery: true, reason.Ambiguous: true,
		reason.Personal: true,
	}
	// With one of these, the backend has withdrawn what it let the cache store.
	withdrawals = map[string]bool{
		reason.NoStore: true, reason.Private: true, reason.LiteSpeedNoCache: true, reason.NoLifetime: true, reason.Status: true,
	}
	forwardReasons = map[string]string{reason.Method: "method", reason.Reload: "request"}
)

// releaseOthers lets the waiters go, and spares later requests the queue if the refusal is likely to last.
func releaseOthers(call *backendCall, response *fetch.Response, p *fetch.Placement) {
	q := call.question
	// The next fetch for guests would have the same cookies, and double the cost of each page for nothing.
	if call.background && p.Refusal == reason.CookieChanged {
		storage.MarkPass(q.Attempt, host.Now())
	}
	// Nobody waits for a request that has skipped the queue.
	if q.Attempt.Flight != nil || q.Attempt.Stale != nil || storage.NeedsMark(q.Attempt, q.AskedAt) {
		if !p.Fillable || !fillsLater(call, p) {
			tellOthers(q, response, p.Refusal)
		}
	}
}

func tellOthers(q *fetch.Question, response *fetch.Response, refusal string) {
	a, status := q.Attempt, response.Status
	perRequest := q.Refusal != "" || q.Request.Skip != "" || perRequestRefusals[refusal] || fetch.Unanswered(response) || status == http.StatusRequestedRangeNotSatisfiable
	if !perRequest && status < 500 && status != http.StatusTooManyRequests {
		storage.MarkPass(a, host.Now())
		// A 304 or a 206 need not repeat all that the whole response says.
		if a.Stale != nil && withdrawals[refusal] && status != http.StatusNotModified && status != http.StatusPartialContent {
			a.Cache.Drop(a.Stale.Entry, true)
		}
	}
	if perRequest && refusal != reason.Busy && refusal != reason.Personal {
		storage.Yield(a)
	} else {
		storage.Dismiss(a)
	}
}

// fillsLater follows a response that answered one visitor's way of asking with a fetch for everybody.
// It reports whether it has dealt with the waiters.
func fillsLater(call *backendCall, p *fetch.Placement) bool {
	q, a := call.question, call.question.Attempt
	// After a fill that was refused, the next response to a range or a condition looks no different.
	if call.background || q.Request.Skip != "" || storage.Passes(a, q.AskedAt) {
		return false
	}
	if fetch.Unfit(call.engine.settings, fetch.WriterFor(a, p), policy.Length(p.Facts.Header)) != "" {
		storage.MarkPass(a, q.AskedAt)
		storage.Dismiss(a)
		return true
	}
	storage.MarkStorable(a)
	if !q.Request.Profile.Reads || a.Flight == nil || maySign(q.Request) || !allowsBackground(q.Request, p.Facts.Header) {
		return false
	}
	fetch.Disown(call.tether)
	fetchInBackground(call.engine, q.Request, a)
	return true
}

func refusedOutcome(q *fetch.Question, refusal string) *deliver.Outcome {
	r := q.Request
	outcome := &deliver.Outcome{Result: deliver.Refused, Reason: refusal, Spec: q.Attempt.Spec}
	if outcome.Forward, _ = whyForwarded(r, q.Attempt, q.Refusal, q.AskedAt); outcome.Forward == "bypass" || outcome.Forward == "method" {
		outcome.Result = deliver.Bypass
	}
	return outcome
}

// whyForwarded returns the fwd parameter of Cache-Status, and the reason for a miss that is stored.
func whyForwarded(r *request.Request, a *storage.Attempt, refusal string, now int64) (string, string) {
	switch {
	case r.Pass != "" || r.Skip != "" || refusal == reason.RequestTooLong:
		return whySkipped(r)
	case a.Stale != nil && now < a.Stale.FreshUntil:
		return "request", reason.Reload
	case a.Stale != nil:
		return "stale", reason.Stale
	case a.Spec != nil:
		return "vary-miss", reason.Variant
	}
	return "uri-miss", reason.Cold
}

func whySkipped(r *request.Request) (string, string) {
	why := r.Pass + r.Skip
	if forward := forwardReasons[why]; forward != "" {
		return forward, why
	}
	return "bypass", why
}
