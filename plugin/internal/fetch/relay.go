package fetch

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file handles a response that is not stored.

var (
	// These refusals lie with one request, and say nothing about the URL's next response.
	perRequestRefusals = map[string]bool{
		reason.Purged: true, reason.Busy: true, reason.CookieChanged: true, reason.Range: true, reason.Method: true,
		reason.Precondition: true, reason.Bypass: true, reason.DroppedQuery: true, reason.Ambiguous: true,
		reason.Personal: true, reason.UnknownCookie: true, reason.UnknownHeader: true,
	}
	// Withdrawals are the refusals with which the backend takes back what it let the cache store.
	Withdrawals = map[string]bool{
		reason.NoStore: true, reason.Private: true, reason.LiteSpeedNoCache: true, reason.NoLifetime: true, reason.Status: true,
	}
	forwardReasons = map[string]string{reason.Method: "method", reason.Reload: "request"}
)

// Relaying is how a response that is not stored goes on.
type Relaying struct {
	Outcome *deliver.Outcome
	Label   *memory.Head
	Member  []string
}

func refuse(f *Fetch, response *Response, p *Placement, isESI bool) *Sink {
	enter(f, stateRelay)
	if f.Name != "" {
		releaseOthers(f, response, p)
	}
	// A page that changes its member's vary cookie cannot be kept for that member, but it is public all the same.
	if (p.Refusal == reason.Personal || (p.Own && p.Refusal == reason.CookieChanged)) && f.Request.Profile.Reads {
		afterOwnCopy(f)
	}
	outcome := refusedOutcome(f, p.Refusal, p.unknown)
	if !isAttached(f) || (isESI && HasBody(response)) {
		return keepForVisitor(f, response, outcome, isESI)
	}
	if isESI {
		esi.DropTemplateFields(response.Header)
	}
	return relay(f, response, outcome)
}

// relay sends the response on as it comes.
func relay(f *Fetch, response *Response, outcome *deliver.Outcome) *Sink {
	how := new(Relaying)
	how.Outcome = outcome
	how.Label = deliver.Label(f.Visitor, nil, outcome, response.Status)
	how.Member = deliver.Member(outcome, response.Status)
	policy.ForClient(response.Header)
	if f.Request != f.Visitor {
		withholdCookies(f, response.Header)
	}
	f.client.Count(outcome, response.Status)
	f.Relaying = how
	f.result = relayed
	deliver.WriteHeader(f.client.Writer, response.Header, how.Label, how.Member)
	return Relay
}

// keepForVisitor takes in a response that is for its own visitor alone.
func keepForVisitor(f *Fetch, response *Response, outcome *deliver.Outcome, isESI bool) *Sink {
	in := newIntake(f, response, (isESI || f.Request.Include) && policy.Coding(response.Header) == "gzip")
	meta := &wire.Entry{Subject: &purge.Subject{}, Status: int32(response.Status), ESI: isESI && HasBody(response)}
	outcome.Status = response.Status
	return collect(f, in, meta, liveHeader(response.Header, in.decode), outcome)
}

// releaseOthers lets the waiters go, and remembers what the response has shown about the URL.
func releaseOthers(f *Fetch, response *Response, p *Placement) {
	// The next fetch for guests would have the same cookies, and double the cost of each page for nothing.
	if f.Background && p.Refusal == reason.CookieChanged {
		markHitForMiss(f, host.Now())
	}
	// After a fill that was refused, the next response to a range or a condition looks no different.
	if p.known != 0 && f.Request.Skip == "" && (!p.partial || (!f.Background && !HitForMiss(f, f.askedAt))) {
		if p.partial && unfit(f.Backend.Settings, writerFor(f, p), policy.Length(p.Facts.Header)) != "" {
			markHitForMiss(f, f.askedAt)
			Release(f, GiveUp)
			return
		}
		learn(f, p, false)
		if p.partial && !p.Own {
			fillLater(f, p)
		}
	}
	// Nobody waits for a request that has skipped the lock, and its marker needs renewing only now and then.
	if !f.Pass || f.Stale != nil || f.passUntil-f.askedAt < renewMs {
		tellWaiters(f, response, p.Refusal)
	}
}

// fillLater follows a response to one visitor's range, condition or HEAD with a fetch for everybody.
func fillLater(f *Fetch, p *Placement) {
	r := f.Visitor
	if !r.Profile.Reads || !holdsLock(f) || maySign(r) || !allowsBackground(r, p.Facts.Header) {
		return
	}
	next := successor(f)
	defer func() { Close(next) }()
	RunInBackground(next)
}

// tellWaiters marks the URL as uncacheable only on the backend's own word. Slowness, an error or a purge does not.
func tellWaiters(f *Fetch, response *Response, refusal string) {
	status := response.Status
	switch {
	case status == httpx.StatusCancelled:
		Release(f, Abandoned)
	case status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout:
		Release(f, Failed)
	case refusal == reason.Busy:
		Release(f, GiveUp)
	case f.Refusal != "" || f.Request.Skip != "" || perRequestRefusals[refusal] || status == http.StatusRequestedRangeNotSatisfiable:
		Release(f, Retry)
	default:
		withdraw(f, refusal, status)
		Release(f, GiveUp)
	}
}

func withdraw(f *Fetch, refusal string, status int) {
	markHitForMiss(f, host.Now())
	if !request.SenderOf(f.Request).Member {
		unlearn(f, 0)
	}
	// A 304 or a 206 need not repeat all that the whole response says.
	if f.Stale != nil && Withdrawals[refusal] && status != http.StatusNotModified && status != http.StatusPartialContent {
		f.Backend.Cache.Drop(f.Stale.Entry, true)
	}
}

func refusedOutcome(f *Fetch, refusal string, unknown []string) *deliver.Outcome {
	outcome := new(deliver.Outcome)
	outcome.Result = deliver.Refused
	outcome.Reason = refusal
	outcome.Unknown = unknown
	outcome.Spec = f.Spec
	if outcome.Forward, _ = WhyForwarded(f, f.askedAt); outcome.Forward == "bypass" || outcome.Forward == "method" {
		outcome.Result = deliver.Bypass
	}
	return outcome
}

// WhyForwarded returns the fwd parameter of Cache-Status, and the reason for a miss that is stored.
func WhyForwarded(f *Fetch, now int64) (string, string) {
	r := f.Visitor
	switch {
	case r.Pass != "" || r.Skip != "" || f.Refusal == reason.RequestTooLong:
		return whySkipped(r)
	case f.Stale != nil && now < f.Stale.FreshUntil:
		return "request", reason.Reload
	case f.Stale != nil:
		return "stale", reason.Stale
	case f.Spec != nil:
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
