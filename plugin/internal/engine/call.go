package engine

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A call is attached, where it can be: it runs on the request's goroutine, so that the access log,
// tracing, trailers and upgrades work as without the cache. It is detached where the client's response
// may end before the backend's.

// A small response is delivered after its call, or after this time. Traefik's proxy flushes as often.
const (
	deliveryDelay = 100 * time.Millisecond
	smallResponse = 256 << 10
)

// HTTP/3 requests have no server in their context, and Traefik's proxy then ends a broken body as if it were whole.
var anyServer = &http.Server{}

// backendCall is what judging a response needs. The goroutine that calls the backend owns it.
type backendCall struct {
	engine     *engine
	question   *fetch.Question
	seek       int64 // where the slice that is asked for starts, or noSlice
	background bool
	further    bool
	tether     *fetch.Tether // nil: the call ends with its client's request

	// One of these is set, unless the call runs in the background.
	visitor *transaction // whose goroutine an attached call runs on
	mailbox *mailbox     // of a detached call

	result   *result
	relaying *relaying // set where the response goes on as it comes
	delivery *delivery // set where the client reads while the body comes
	header   http.Header
}

// result is the step that follows a call, and the answer for it if that is stepDeliver.
type result struct {
	next   step
	answer *answer
}

var (
	relayed  = &result{next: stepDone}
	unjudged = &result{next: stepRestart}
)

func callBackend(t *transaction, form *request.Form, seek int64, mayLinger bool) step {
	q := &fetch.Question{Request: t.request, Form: form, Attempt: t.attempt, Refusal: t.refusal, AskedAt: host.Now()}
	call := &backendCall{engine: t.engine, question: q, seek: seek, background: t.background, further: t.asked || t.rw == nil, result: unjudged}
	if !t.asked {
		t.asked = true
		t.askedAt = time.Now()
	}
	if t.rw == nil || seek != noSlice || (form.Whole && t.request.Partial) {
		return callDetached(t, call, mayLinger)
	}
	call.visitor = t
	ctx := t.request.HTTP.Context()
	if t.attempt.Flight != nil || mayLinger || mayCarryPurge(t) {
		ctx = tie(t, call, context.WithoutCancel(ctx), mayLinger)
	}
	return afterAttached(t, call, runCall(ctx, call, t.rw))
}

// mayCarryPurge is true of writes, and of every request to a site whose cache plugin purges, as
// WordPress does by plain links.
func mayCarryPurge(t *transaction) bool {
	if t.request.Profile.Reads {
		return readsMayPurge(t.engine)
	}
	return !request.IsGRPC(t.request.HTTP)
}

func readsMayPurge(e *engine) bool {
	return atomic.LoadInt32(e.cache.SpeaksLiteSpeed) != 0
}

// tie lets a call outlive its client. It returns the call's context.
func tie(t *transaction, call *backendCall, values context.Context, mayLinger bool) context.Context {
	terms := &fetch.Terms{Attempt: t.attempt, Settings: t.engine.settings, Alone: fetch.Finish}
	if !t.background {
		terms.Client = t.request.HTTP.Context()
		terms.AwaitHead = mayCarryPurge(t)
		terms.Alone = whenAlone(mayLinger)
	}
	call.tether = fetch.NewTether(values, terms)
	return call.tether.Context
}

func whenAlone(mayLinger bool) int {
	if mayLinger {
		return fetch.Linger
	}
	return fetch.Stop
}

// callContext marks a context as that of a call by this cache.
func callContext(ctx context.Context, e *engine, req *http.Request) context.Context {
	if req.ProtoMajor >= 3 {
		ctx = context.WithValue(ctx, http.ServerContextKey, anyServer)
	}
	return context.WithValue(ctx, e.cache.CallKey, true)
}

func runCall(ctx context.Context, call *backendCall, client http.ResponseWriter) int {
	q := call.question
	c := &fetch.Call{Next: call.engine.next, Client: client, Tether: call.tether, Further: call.further}
	c.Judge = func(response *fetch.Response) *fetch.Sink { return judge(call, response) }
	if q.Refusal == "" && q.Attempt.Hint < q.AskedAt {
		ctx, c.Trace = fetch.Traced(ctx)
	}
	c.Request = request.Outbound(callContext(ctx, call.engine, q.Request.HTTP), q.Request, q.Form)
	ended := fetch.Run(c)
	if call.tether != nil {
		fetch.Release(call.tether)
	}
	if ended == fetch.Unjudged {
		storage.Yield(q.Attempt)
	}
	return ended
}

func afterAttached(t *transaction, call *backendCall, ended int) step {
	switch {
	case ended == fetch.Complete && call.result == relayed:
		return stepDone
	case ended == fetch.Hijacked:
		record(t, &deliver.Outcome{Result: deliver.Bypass, Reason: reason.Upgrade}, http.StatusSwitchingProtocols, 0)
		return stepDone
	case call.result == relayed:
		return stepAbort
	case call.delivery != nil && !call.delivery.timer.Stop():
		next := <-call.delivery.ended
		deliver.Trailers(t.rw, call.header)
		return next
	case call.delivery != nil && ended == fetch.Complete:
		call.result.answer.flushing = deliver.FlushNever
		storage.Settle(call.result.answer.source)
	case call.delivery != nil:
		call.result.answer.flushing = deliver.FlushAlways // the client sees what has come, and then the abort
	}
	return takeResult(t, call.result)
}

func takeResult(t *transaction, taken *result) step {
	t.now = host.Now()
	t.answer = taken.answer
	return taken.next
}

// delivery serves the client of an attached call while the backend is read, so that the client does not pace it.
type delivery struct {
	timer *time.Timer
	ended chan step
}

// deliverAlongside lends the transaction to another goroutine, until afterAttached takes it back.
func deliverAlongside(call *backendCall, length int64) {
	t, taken, ended := call.visitor, call.result, make(chan step, 1)
	work := func() {
		next := stepAbort
		defer func() {
			storage.LetGo(taken.answer.source)
			ended <- next
		}()
		takeResult(t, taken)
		next = deliverStep(t)
	}
	call.delivery = &delivery{ended: ended}
	if length >= 0 && length <= smallResponse {
		call.delivery.timer = host.After(deliveryDelay, work)
	} else {
		call.delivery.timer = host.After(0, work)
	}
}

// mailbox hands a detached call's result to its client, if that is still there.
type mailbox struct {
	filled *host.Event

	mu     sync.Mutex
	result *result
	closed bool
}

func callDetached(t *transaction, call *backendCall, mayLinger bool) step {
	values := context.WithoutCancel(t.request.HTTP.Context())
	if t.background || !t.request.Include {
		values = host.Detach(values, !t.background)
	}
	ctx := tie(t, call, values, mayLinger)
	if t.background {
		runCall(ctx, call, nil)
		if fetchesAgain(call.result.next) {
			return call.result.next
		}
		return stepDone
	}
	box := &mailbox{filled: host.NewEvent()}
	call.mailbox = box
	host.Go(func() {
		defer func() { box.filled.Fire() }()
		runCall(ctx, call, nil)
	})
	box.filled.Wait(t.request.HTTP.Context())
	box.mu.Lock()
	defer box.mu.Unlock()
	box.closed = true
	if box.result == nil {
		return stepRestart
	}
	return takeResult(t, box.result)
}

// fetchesAgain reports the steps that keep their attempt's flight and claim.
func fetchesAgain(next step) bool {
	return next == stepFetchFirstSlice || next == stepFetchUnsliced || next == stepFetchTemplate
}

// conclude settles what follows a call. given may be nil.
func conclude(call *backendCall, next step, given *answer) {
	call.result = &result{next: next, answer: given}
	if call.visitor != nil || (call.mailbox != nil && post(call.mailbox, call.result)) {
		return
	}
	if given != nil && given.source != nil {
		storage.LetGo(given.source)
	}
	if fetchesAgain(next) && !call.background {
		storage.Yield(call.question.Attempt)
	}
}

func post(box *mailbox, posted *result) bool {
	box.mu.Lock()
	taken := !box.closed
	if taken {
		box.result = posted
	}
	box.mu.Unlock()
	box.filled.Fire()
	return taken
}
