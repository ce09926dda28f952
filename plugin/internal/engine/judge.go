package engine

import (
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/body"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/ingest"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/origin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/placement"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purging"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/reply"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// judge acts on the head of the backend's response, and says where its body goes.
func judge(call *backendCall, response *origin.Response) *origin.Sink {
	q := call.question
	if call.engine.translates {
		policy.Translate(call.engine.settings, q.Request.HTTP, response.Status, response.Header)
	}
	if response.Header[policy.LiteSpeedControl] != nil {
		atomic.StoreInt32(q.Attempt.Cache.SpeaksLiteSpeed, 1)
	}
	// A response that carries a purge goes no further until the purge holds.
	if !q.Request.Profile.Reads || purging.Carries(response.Header) {
		purging.Apply(q.Attempt, q.Request, response)
	}
	if q.Attempt.Stale != nil && settlesStale(call, response) {
		return origin.Discard
	}
	if call.seek != noSlice {
		return judgeSlice(call, response)
	}
	return judgeWhole(call, response)
}

func judgeWhole(call *backendCall, response *origin.Response) *origin.Sink {
	isESI := policy.IsESI(response.Header)
	if isESI && needsWholeTemplate(call.question, response) {
		return fetchAgain(call, stepFetchTemplate)
	}
	p := placement.Place(call.question, response, clock.Now())
	if p.Refusal == "" {
		return store(call, response, p, isESI)
	}
	return refuse(call, response, p, isESI)
}

func needsWholeTemplate(q *placement.Question, response *origin.Response) bool {
	return !q.Form.Whole && q.Request.Partial && (response.Status == http.StatusPartialContent || response.Status == http.StatusNotModified)
}

func fetchAgain(call *backendCall, next step) *origin.Sink {
	conclude(call, next, nil)
	return origin.Discard
}

// store stores the response, if there is room for it.
func store(call *backendCall, response *origin.Response, p *placement.Placement, isESI bool) *origin.Sink {
	q, s := call.question, call.engine.settings
	w := ingest.WriterFor(q.Attempt, p)
	in := newIntake(q, response, p.Decode)
	if p.Refusal = ingest.Unfit(s, w, in.Size); p.Refusal == "" && !cache.Take(q.Attempt.Cache.Fills, s.MaxFills) {
		p.Refusal = reason.Busy
	}
	if p.Refusal != "" {
		return refuse(call, response, p, isESI)
	}
	if q.Attempt.Stale != nil {
		dropIfInTheWay(q.Attempt, p.Meta)
	}
	p.Meta.ESI = isESI && origin.HasBody(response)
	stored, live := placement.Headers(q.Request, p)
	w.Header = stored
	meta := *p.Meta
	in.Writer = w
	return collect(call, in, &meta, live, missOutcome(call, response.Status))
}

// dropIfInTheWay removes a stale static file, which every visitor would find before its successor.
func dropIfInTheWay(a *cache.Attempt, successor *wire.Entry) {
	if old := a.Stale.Entry; key.IsStatic(old.Meta.Variant) && old.Meta.Variant != successor.Variant {
		a.Cache.Drop(old, true)
	}
}

func newIntake(q *placement.Question, response *origin.Response, decode bool) *ingest.Intake {
	in := new(ingest.Intake)
	in.Question = q
	in.Response = response
	in.Decode = decode
	in.Size = ingest.Expected(response, decode)
	return in
}

func missOutcome(call *backendCall, status int) *reply.Outcome {
	q := call.question
	outcome := &reply.Outcome{Result: reply.Miss, Status: status}
	outcome.Forward, outcome.Reason = whyForwarded(q.Request, q.Attempt, q.Refusal, q.AskedAt)
	return outcome
}

func refuse(call *backendCall, response *origin.Response, p *placement.Placement, isESI bool) *origin.Sink {
	q := call.question
	if q.Attempt.Name != "" {
		releaseOthers(call, response, p)
	}
	if p.Refusal == reason.Personal && call.engine.settings.Sharing.FillAsGuest && q.Request.Profile.Reads && !call.background {
		fillAsGuest(call.engine, q.Request)
	}
	outcome := refusedOutcome(q, p.Refusal)
	if call.visitor == nil || (isESI && origin.HasBody(response)) {
		return keepForClient(call, response, outcome, isESI)
	}
	if isESI {
		esi.DropTemplateFields(response.Header)
	}
	return relay(call, response, outcome)
}

// relay sends the response on as it comes.
func relay(call *backendCall, response *origin.Response, outcome *reply.Outcome) *origin.Sink {
	t := call.visitor
	call.result = relayed
	call.relaying = &relaying{outcome: outcome, label: reply.Label(t.request, nil, outcome, response.Status), member: reply.Member(outcome, response.Status)}
	policy.ForClient(response.Header)
	record(t, outcome, response.Status, 0)
	reply.WriteHeader(t.rw, response.Header, call.relaying.label, call.relaying.member)
	return origin.Relay
}

// keepForClient takes a response that is for its own client alone.
func keepForClient(call *backendCall, response *origin.Response, outcome *reply.Outcome, isESI bool) *origin.Sink {
	q := call.question
	in := newIntake(q, response, (isESI || q.Request.Include) && policy.Coding(response.Header) == "gzip")
	meta := &wire.Entry{Subject: &purge.Subject{}, Status: int32(response.Status), ESI: isESI && origin.HasBody(response)}
	outcome.Status = response.Status
	return collect(call, in, meta, placement.LiveHeader(response.Header, in.Decode), outcome)
}

// collect takes the body in, and gives the client the response as meta and live describe it.
func collect(call *backendCall, in *ingest.Intake, meta *wire.Entry, live http.Header, outcome *reply.Outcome) *origin.Sink {
	response := in.Response
	meta.Bodies = []*wire.Body{{Size: in.Size}}
	given := &answer{source: &body.Source{Copy: memory.Loose(memory.NewEntry(meta, live, nil), nil)}, outcome: outcome}
	if in.Question.Request.Include || meta.ESI {
		given.reloadAfter = policy.ReloadsAfter(response.Header)
	}
	if meta.ESI {
		return collectTemplate(call, in, given)
	}
	length := policy.Length(response.Header)
	if length >= 0 || origin.Streams(response) {
		given.flushing = flushingOf(response.Status, length)
	}
	sink := ingest.Stream(in, given.source, idleHandler(call, in))
	conclude(call, stepDeliver, given)
	if call.visitor != nil {
		call.header = response.Header
		deliverAlongside(call, length)
	}
	return sink
}

// idleHandler settles, now that the response is known, whether its body is worth finishing for nobody.
func idleHandler(call *backendCall, in *ingest.Intake) func() {
	tether := call.tether
	if tether == nil {
		return nil
	}
	if in.Writer == nil || !call.background {
		origin.WhenAlone(tether, whenAlone(in.Writer != nil && allowsBackground(call.question.Request, in.Response.Header)))
	}
	return func() { origin.LoseReaders(tether) }
}

func collectTemplate(call *backendCall, in *ingest.Intake, given *answer) *origin.Sink {
	return ingest.Template(in, func(data []byte, template *esi.Template) {
		if template == nil {
			conclude(call, stepDeliver, &answer{outcome: &reply.Outcome{Result: reply.Refused, Forward: given.outcome.Forward, Reason: reason.ESIFailed}})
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
	cache.Share(a, &cache.Offer{Entry: a.Stale.Entry, Failed: true})
	conclude(call, stepDeliver, &answer{source: &body.Source{Copy: a.Stale}, outcome: &reply.Outcome{Result: reply.Stale, Forward: "stale", Status: status}})
}
