package fetch

import (
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// HasEffects reports whether the head of a response to a GET asks the cache to do something.
func HasEffects(header http.Header) bool {
	return invalidate.Carries(header) || header[policy.LiteSpeedRules] != nil
}

// Judge acts on the head of the backend's response, and says where its body goes.
func Judge(f *Fetch, response *Response) *Sink {
	enter(f, stateHeaders)
	b, r := f.Backend, f.Request
	if b.Settings.MaxFetches > 0 {
		endTurn(f.held)
	}
	if b.translates {
		policy.Translate(b.Settings, r.HTTP, response.Status, response.Header)
	}
	if response.Header[policy.LiteSpeedControl] != nil {
		atomic.StoreInt32(b.Cache.SpeaksLiteSpeed, 1)
	}
	if response.Header[policy.LiteSpeedRules] != nil || r.Profile.Checked {
		hearSite(b.Cache, r, response.Header)
	}
	// A response that carries a purge goes no further until the purge holds.
	if !r.Profile.Reads || invalidate.Carries(response.Header) {
		invalidate.Apply(b.Cache, f.Fence, r, response.Status, response.Header)
	}
	if !f.Pass && response.Status < httpx.StatusCancelled {
		noteAnswer(b)
	}
	if f.Stale != nil && settlesStale(f, response) {
		return Discard
	}
	if f.seek != noSlice {
		return judgeSlice(f, response)
	}
	return judgeWhole(f, response)
}

func judgeWhole(f *Fetch, response *Response) *Sink {
	isESI := policy.IsESI(response.Header)
	// Ranges and conditions mean nothing for an ESI page.
	if isESI && !f.form.Whole && f.Request.Partial && (response.Status == http.StatusPartialContent || response.Status == http.StatusNotModified) {
		return retry(f, &request.Form{Whole: true}, noSlice)
	}
	p := place(f, response, host.Now())
	if p.Refusal != "" && !f.Request.Profile.Reads && f.Request.Key != "" && isWrite(f, response, p.Refusal) {
		invalidate.ApplyWrite(f.Backend.Cache, f.Fence, f.Request, response.Status, response.Header)
	}
	switch {
	case f.form != request.Unmodified && isRewritten(f) && !suitsVisitor(f, response, p):
		return dropRewritten(f, response, p)
	case p.Refusal == "":
		return store(f, response, p, isESI)
	}
	return refuse(f, response, p, isESI)
}

// isWrite judges a POST that could have been cached and is not. It is still a query if only a purge or
// minUses stands in the way, and must not then remove the answers to other queries.
func isWrite(f *Fetch, response *Response, refusal string) bool {
	if refusal == reason.MinUses {
		return decide(f, response.Status, response.Header, host.Now(), false).Refusal != ""
	}
	return refusal != reason.Purged
}

// retry drops the response, and asks again under the same lock.
func retry(f *Fetch, form *request.Form, seek int64) *Sink {
	enter(f, stateRetry)
	f.form = form
	f.seek = seek
	return Discard
}

// suitsVisitor reports whether the response to a rewritten request is one that the visitor could have had as
// a hit. If no backend has answered, the visitor's own request would fare no better.
func suitsVisitor(f *Fetch, response *Response, p *Placement) bool {
	r := f.Visitor
	switch {
	case f.Background || Unanswered(response):
		return true
	case p.Refusal != "" || (!r.Verbatim && response.Status >= http.StatusMultipleChoices):
		return false
	case f.Request == r:
		return true
	}
	for _, variant := range request.Variants(r.Visitor, p.Spec) {
		if variant == p.Meta.Variant {
			return !p.Verdict.Private
		}
	}
	return false
}

// dropRewritten has the visitor's own request sent after all.
func dropRewritten(f *Fetch, response *Response, p *Placement) *Sink {
	enter(f, stateRetry)
	if p.Refusal == "" {
		Release(f, Retry)
	} else {
		tellWaiters(f, response, p.Refusal)
	}
	if response.Status < http.StatusInternalServerError {
		unlearn(f, knownNoRewrite)
	}
	conclude(f, &Result{Kind: AskOwn})
	return Discard
}

// store stores the response, if there is room for it.
func store(f *Fetch, response *Response, p *Placement, isESI bool) *Sink {
	in := newIntake(f, response, p.Decode)
	w := writerFor(f, p)
	if p.Overtaken && !holdsLock(f) {
		p.Refusal = reason.Purged
	} else if !p.Overtaken {
		p.Refusal = unfit(f.Backend.Settings, w, in.size)
	}
	if p.Refusal == "" && !takeFill(f.held) {
		p.Refusal = reason.Busy
	}
	if p.Refusal != "" {
		p.known = 0
		return refuse(f, response, p, isESI)
	}
	enter(f, stateStore)
	if f.Stale != nil {
		dropIfInTheWay(f, p)
	}
	if p.Own {
		afterOwnCopy(f)
	}
	p.Meta.ESI = isESI && HasBody(response)
	stored, live := headersOf(f.Request, p)
	w.Header = stored
	meta := *p.Meta
	in.writer = w
	in.placement = p
	outcome := missOutcome(f, response.Status)
	if p.Overtaken {
		outcome = refusedOutcome(f, reason.Purged, nil)
	}
	return collect(f, in, &meta, live, outcome)
}

// dropIfInTheWay removes a stale static file, which every visitor would find before its successor.
func dropIfInTheWay(f *Fetch, p *Placement) {
	if old := f.Stale.Entry; request.IsStatic(old.Meta.Variant) && old.Meta.Variant != p.Meta.Variant && !p.Own {
		f.Backend.Cache.Drop(old, true)
	}
}

// afterOwnCopy follows a member's response with a fetch for guests, if fillAsGuest asks for that. Where
// every visitor has a session after one page, only landing pages would else be stored.
func afterOwnCopy(f *Fetch) {
	r := f.Request
	if !f.Backend.Settings.Sharing.FillAsGuest || f.Background {
		return
	}
	if guest := request.AsGuest(host.Detach(r.HTTP.Context(), false), r, nil, request.KeepChoices); guest != nil {
		f.Backend.Prefetch(guest)
	}
}

func missOutcome(f *Fetch, status int) *deliver.Outcome {
	outcome := new(deliver.Outcome)
	outcome.Result = deliver.Miss
	outcome.Status = status
	outcome.Forward, outcome.Reason = WhyForwarded(f, f.askedAt)
	return outcome
}

// collect takes the body in, and gives the visitor the response as meta and live describe it.
func collect(f *Fetch, in *intake, meta *wire.Entry, live http.Header, outcome *deliver.Outcome) *Sink {
	response := in.response
	length, compressed := policy.Length(response.Header), relaysGzip(in, meta)
	if meta.Bodies = []*wire.Body{{Size: in.size}}; compressed {
		live = compressedHeader(in.placement)
		meta.Bodies[0].Size = length
	}
	if f.Request != f.Visitor {
		withholdCookies(f, live)
	}
	given := new(Answer)
	given.Source = new(storage.Source)
	given.Source.Copy = memory.Loose(memory.NewEntry(meta, live, nil), nil)
	given.Outcome = outcome
	if f.Request.Include || meta.ESI {
		given.ReloadAfter = policy.ReloadsAfter(response.Header)
	}
	if meta.ESI {
		return collectTemplate(in, given)
	}
	if length >= 0 || Streams(response) {
		given.Flushing = deliver.FlushingOf(response.Status, length)
	}
	take := stream
	if compressed {
		take = streamCompressed
	}
	sink := take(in, given.Source, idleHandler(f, in))
	answerWith(f, given)
	if isAttached(f) {
		f.header = response.Header
		deliverAlongside(f, length)
	}
	return sink
}

func withholdCookies(f *Fetch, header http.Header) {
	if header["Set-Cookie"] = request.WithoutWithheld(header["Set-Cookie"], f.Visitor, f.Request); header["Set-Cookie"] == nil {
		delete(header, "Set-Cookie")
	}
}

// idleHandler settles, now that the response is known, whether its body is worth finishing for nobody.
func idleHandler(f *Fetch, in *intake) func() {
	tether := f.tether
	if tether == nil {
		return nil
	}
	if in.writer == nil || !f.Background {
		WhenAlone(tether, whenAlone(in.writer != nil && allowsBackground(f.Visitor, in.response.Header)))
	}
	return func() { LoseReaders(tether) }
}
