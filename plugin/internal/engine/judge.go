package engine

import (
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// judge acts on the head of the backend's response, and says where its body goes.
func judge(call *backendCall, response *fetch.Response) *fetch.Sink {
	q := call.question
	if call.engine.translates {
		policy.Translate(call.engine.settings, q.Request.HTTP, response.Status, response.Header)
	}
	if response.Header[policy.LiteSpeedControl] != nil {
		atomic.StoreInt32(q.Attempt.Cache.SpeaksLiteSpeed, 1)
	}
	// A response that carries a purge goes no further until the purge holds.
	if !q.Request.Profile.Reads || invalidate.Carries(response.Header) {
		invalidate.Apply(q.Attempt.Cache, q.Attempt.Fence, q.Request, response.Status, response.Header)
	}
	if q.Attempt.Stale != nil && settlesStale(call, response) {
		return fetch.Discard
	}
	if call.seek != noSlice {
		return judgeSlice(call, response)
	}
	return judgeWhole(call, response)
}

func judgeWhole(call *backendCall, response *fetch.Response) *fetch.Sink {
	isESI := policy.IsESI(response.Header)
	if isESI && needsWholeTemplate(call.question, response) {
		return fetchAgain(call, stepFetchTemplate)
	}
	p := fetch.Place(call.question, response, host.Now())
	if p.Refusal == "" {
		return store(call, response, p, isESI)
	}
	return refuse(call, response, p, isESI)
}

func needsWholeTemplate(q *fetch.Question, response *fetch.Response) bool {
	return !q.Form.Whole && q.Request.Partial && (response.Status == http.StatusPartialContent || response.Status == http.StatusNotModified)
}

func fetchAgain(call *backendCall, next step) *fetch.Sink {
	conclude(call, next, nil)
	return fetch.Discard
}

// store stores the response, if there is room for it.
func store(call *backendCall, response *fetch.Response, p *fetch.Placement, isESI bool) *fetch.Sink {
	q, s := call.question, call.engine.settings
	w := fetch.WriterFor(q.Attempt, p)
	in := newIntake(q, response, p.Decode)
	if p.Refusal = fetch.Unfit(s, w, in.Size); p.Refusal == "" && !storage.Take(q.Attempt.Cache.Fills, s.MaxFills) {
		p.Refusal = reason.Busy
	}
	if p.Refusal != "" {
		return refuse(call, response, p, isESI)
	}
	if q.Attempt.Stale != nil {
		dropIfInTheWay(q.Attempt, p.Meta)
	}
	p.Meta.ESI = isESI && fetch.HasBody(response)
	stored, live := fetch.Headers(q.Request, p)
	w.Header = stored
	meta := *p.Meta
	in.Writer = w
	return collect(call, in, &meta, live, missOutcome(call, response.Status))
}

// dropIfInTheWay removes a stale static file, which every visitor would find before its successor.
func dropIfInTheWay(a *storage.Attempt, successor *wire.Entry) {
	if old := a.Stale.Entry; request.IsStatic(old.Meta.Variant) && old.Meta.Variant != successor.Variant {
		a.Cache.Drop(old, true)
	}
}

func newIntake(q *fetch.Question, response *fetch.Response, decode bool) *fetch.Intake {
	in := new(fetch.Intake)
	in.Question = q
	in.Response = response
	in.Decode = decode
	in.Size = fetch.Expected(response, decode)
	return in
}

func missOutcome(call *backendCall, status int) *deliver.Outcome {
	q := call.question
	outcome := &deliver.Outcome{Result: deliver.Miss, Status: status}
	outcome.Forward, outcome.Reason = whyForwarded(q.Request, q.Attempt, q.Refusal, q.AskedAt)
	return outcome
}

func refuse(call *backendCall, response *fetch.Response, p *fetch.Placement, isESI bool) *fetch.Sink {
	q := call.question
	if q.Attempt.Name != "" {
		releaseOthers(call, response, p)
	}
	if p.Refusal == reason.Personal && call.engine.settings.Sharing.FillAsGuest && q.Request.Profile.Reads && !call.background {
		fillAsGuest(call.engine, q.Request)
	}
	outcome := refusedOutcome(q, p.Refusal)
	if call.visitor == nil || (isESI && fetch.HasBody(response)) {
		return keepForClient(call, response, outcome, isESI)
	}
	if isESI {
		esi.DropTemplateFields(response.Header)
	}
	return relay(call, response, outcome)
}

// relay sends the response on as it comes.
func relay(call *backendCall, response *fetch.Response, outcome *deliver.Outcome) *fetch.Sink {
	t := call.visitor
	call.result = relayed
	call.relaying = &relaying{outcome: outcome, label: deliver.Label(t.request, nil, outcome, response.Status), member: deliver.Member(outcome, response.Status)}
	policy.ForClient(response.Header)
	record(t, outcome, response.Status, 0)
	deliver.WriteHeader(t.rw, response.Header, call.relaying.label, call.relaying.member)
	return fetch.Relay
}

// keepForClient takes a response that is for its own client alone.
func keepForClient(call *backendCall, response *fetch.Response, outcome *deliver.Outcome, isESI bool) *fetch.Sink {
	q := call.question
	in := newIntake(q, response, (isESI || q.Request.Include) && policy.Coding(response.Header) == "gzip")
	meta := &wire.Entry{Subject: &purge.Subject{}, Status: int32(response.Status), ESI: isESI && fetch.HasBody(response)}
	outcome.Status = response.Status
	return collect(call, in, meta, fetch.LiveHeader(response.Header, in.Decode), outcome)
}

// collect takes the body in, and gives the client the response as meta and live describe it.
func collect(call *backendCall, in *fetch.Intake, meta *wire.Entry, live http.Header, outcome *deliver.Outcome) *fetch.Sink {
	response := in.Response
	meta.Bodies = []*wire.Body{{Size: in.Size}}
	given := &answer{source: &storage.Source{Copy: memory.Loose(memory.NewEntry(meta, live, nil), nil)}, outcome: outcome}
	if in.Question.Request.Include || meta.ESI {
		given.reloadAfter = policy.ReloadsAfter(response.Header)
	}
	if meta.ESI {
		return collectTemplate(call, in, given)
	}
	length := policy.Length(response.Header)
	if length >= 0 || fetch.Streams(response) {
		given.flushing = flushingOf(response.Status, length)
	}
	sink := fetch.Stream(in, given.source, idleHandler(call, in))
	conclude(call, stepDeliver, given)
	if call.visitor != nil {
		call.header = response.Header
		deliverAlongside(call, length)
	}
	return sink
}

// idleHandler settles, now that the response is known, whether its body is worth finishing for nobody.
func idleHandler(call *backendCall, in *fetch.Intake) func() {
	tether := call.tether
	if tether == nil {
		return nil
	}
	if in.Writer == nil || !call.background {
		fetch.WhenAlone(tether, whenAlone(in.Writer != nil && allowsBackground(call.question.Request, in.Response.Header)))
	}
	return func() { fetch.LoseReaders(tether) }
}

func collectTemplate(call *backendCall, in *fetch.Intake, given *answer) *fetch.Sink {
	return fetch.Template(in, func(data []byte, template *esi.Template) {
		if template == nil {
			conclude(call, stepDeliver, &answer{outcome: &deliver.Outcome{Result: deliver.Refused, Forward: given.outcome.Forward, Reason: reason.ESIFailed}})
			return
		}
		fetched := given.source.Copy
		fetched.Document = documentOf(fetched.Entry, data, template)
		if in.Personal {
			fetched.Document.Private = true
			given.outcome = refusedOutcome(call.question, reason.PersonalText)
		}
		conclude(call, stepDeliver, given)
	})
}

// giveStale answers with the attempt's stale entry, in the place of a backend that fails.
func giveStale(call *backendCall, status int) {
	a := call.question.Attempt
	a.Cache.Release(a.Fence, a.Claim, false)
	storage.Share(a, &storage.Offer{Entry: a.Stale.Entry, Failed: true})
	conclude(call, stepDeliver, &answer{source: &storage.Source{Copy: a.Stale}, outcome: &deliver.Outcome{Result: deliver.Stale, Forward: "stale", Status: status}})
}
