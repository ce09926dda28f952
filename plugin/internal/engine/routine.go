package engine

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// A routine pass is a plain GET of a URL that has lately been uncacheable. The steps would come to
// stepPass and nothing else, so the backend is called at once. If the head of its response is one
// that has been judged before, that judgement is repeated. Any other head joins the steps at judge.

const (
	maxRelays   = 256
	maxHeadText = 4 << 10
)

// These differ from response to response, and cannot make up for what the backend has withdrawn.
var incidental = map[string]bool{
	"Date": true, "Content-Length": true, "Set-Cookie": true, "Link": true, "Content-Security-Policy": true,
	"X-Request-Id": true, "X-Correlation-Id": true, "X-Runtime": true, "Server-Timing": true, "Traceparent": true,
	policy.LiteSpeedTag: true,
}

// relaying is how a response that is not stored goes on.
type relaying struct {
	outcome *deliver.Outcome
	label   *memory.Head
	member  []string
	dropped []string // the fields of its head that were for the cache alone
}

// relays remembers judgements by the text of their heads.
type relays struct {
	attempt *storage.Attempt // holds nothing, and stands for that of every routine pass

	mu    sync.Mutex
	known map[string]*relaying
}

type routinePass struct {
	engine  *engine
	probe   *memory.Probe
	rw      http.ResponseWriter
	fence   *lease.Fence
	askedAt time.Time
	tether  *fetch.Tether // may be nil
	call    *backendCall  // set for a head that is new
}

func isRoutine(e *engine, p *memory.Probe) bool {
	return e.relays != nil && !p.Profile.Crawler && (p.Selection == nil || p.Selection.Rule == nil) && storage.PassesUnasked(e.cache, p.Unknown, p.Now)
}

func passRoutinely(e *engine, rw http.ResponseWriter, p *memory.Probe) {
	pass := new(routinePass)
	pass.engine = e
	pass.probe = p
	pass.rw = rw
	pass.fence = lease.NewFence(e.cache.Link, p.Now)
	pass.askedAt = time.Now()
	c := new(fetch.Call)
	c.Next = e.next
	c.Client = rw
	ctx := p.Request.Context()
	if readsMayPurge(e) {
		ctx = tieRoutine(ctx, pass, c)
	}
	c.Request = request.Forward(callContext(ctx, e, p.Request), p.Request, e.settings, p.Profile, p.Profile.Label, true)
	c.Judge = func(response *fetch.Response) *fetch.Sink { return recognise(pass, response) }
	ended := fetch.Run(c)
	if c.Tether != nil {
		fetch.Release(c.Tether)
	}
	if ended != fetch.Complete || pass.call != nil {
		finishRoutine(pass, ended)
	}
}

func tieRoutine(client context.Context, pass *routinePass, c *fetch.Call) context.Context {
	terms := new(fetch.Terms)
	terms.Client = client
	terms.Attempt = pass.engine.relays.attempt
	terms.Settings = pass.engine.settings
	terms.AwaitHead = true
	pass.tether = fetch.NewTether(context.WithoutCancel(client), terms)
	c.Tether = pass.tether
	return c.Tether.Context
}

func headText(response *fetch.Response) string {
	text := new(strings.Builder)
	_ = response.Header.WriteSubset(text, incidental)
	return text.String()
}

func recognise(pass *routinePass, response *fetch.Response) *fetch.Sink {
	text, table := headText(response), pass.engine.relays
	table.mu.Lock()
	known := table.known[text]
	table.mu.Unlock()
	if known == nil || known.label.Status != response.Status {
		return judgeNewHead(pass, response, text)
	}
	for _, name := range known.dropped {
		delete(response.Header, name)
	}
	countVisit(pass.engine, pass.probe.Request, known.outcome, response.Status, 0, time.Since(pass.askedAt))
	deliver.WriteHeader(pass.rw, response.Header, known.label, known.member)
	return fetch.Relay
}

func judgeNewHead(pass *routinePass, response *fetch.Response, text string) *fetch.Sink {
	call := catchUp(pass)
	repeatable := len(text) <= maxHeadText && !invalidate.Carries(response.Header) && !policy.IsESI(response.Header) && call.question.Attempt.Spec == nil
	before := response.Header.Clone()
	sink := judge(call, response)
	// A cookie that the cache has added cannot be repeated.
	if judged := call.relaying; repeatable && judged != nil && withdrawals[judged.outcome.Reason] && len(response.Header["Set-Cookie"]) == len(before["Set-Cookie"]) {
		judged.dropped = droppedFrom(before, response.Header)
		remember(pass.engine.relays, text, judged)
	}
	return sink
}

// droppedFrom always names the tags, which are no part of a head's text.
func droppedFrom(before, after http.Header) []string {
	dropped := []string{policy.LiteSpeedTag}
	for name := range before {
		if after[name] == nil && name != policy.LiteSpeedTag {
			dropped = append(dropped, name)
		}
	}
	return dropped
}

// catchUp makes what the steps would have made before the call.
func catchUp(pass *routinePass) *backendCall {
	t := begin(pass.engine, pass.rw, pass.probe)
	t.asked = true
	t.askedAt = pass.askedAt
	miss(t)
	if t.attempt == nil {
		t.attempt = &storage.Attempt{Cache: t.engine.cache}
	}
	t.attempt.Fence = pass.fence
	q := &fetch.Question{Request: t.request, Form: request.Unmodified, Attempt: t.attempt, Refusal: t.refusal, AskedAt: t.now}
	pass.call = &backendCall{engine: t.engine, question: q, seek: noSlice, tether: pass.tether, visitor: t, result: unjudged}
	return pass.call
}

func remember(table *relays, text string, judged *relaying) {
	table.mu.Lock()
	defer table.mu.Unlock()
	if table.known == nil || len(table.known) >= maxRelays {
		table.known = map[string]*relaying{}
	}
	table.known[text] = judged
}

func finishRoutine(pass *routinePass, ended int) {
	if pass.call == nil {
		catchUp(pass).result = relayed
	}
	run(pass.call.visitor, afterAttached(pass.call.visitor, pass.call, ended))
}
