package fastpath

import (
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// A fast pass is for a plain GET of a URL that has lately been uncacheable. The engine would pass it and do
// nothing else, so the backend is called at once. If the head of its response is one that has been judged
// before, it is relayed in the same way. Any other head is handed to the fetch that the engine would have made.

const maxHeadText = 4 << 10

// These differ from response to response, and cannot make up for what the backend has withdrawn.
var incidental = map[string]bool{
	"Date": true, "Content-Length": true, "Set-Cookie": true, "Link": true, "Content-Security-Policy": true,
	"X-Request-Id": true, "X-Correlation-Id": true, "X-Runtime": true, "Server-Timing": true, "Traceparent": true,
	policy.LiteSpeedTag: true,
}

// relay is how a response with a known head goes on.
type relay struct {
	relayed *fetch.Relaying
	dropped []string // the fields of its head that were for the cache alone
}

type fastPass struct {
	route   *Route
	lookup  *Lookup
	rw      http.ResponseWriter
	fence   *lease.Fence
	askedAt time.Time
	call    *fetch.Call
	finish  func(ended int) // set once the engine has adopted the pass
}

// mayPassFast is false where a setting has a say in each refusal.
func mayPassFast(route *Route, p *Lookup) bool {
	b := route.Backend
	return b.JudgesByHead && !p.Profile.Crawler && (p.Selection == nil || p.Selection.Rule == nil) &&
		fetch.PassesUnasked(b, p.Unknown, p.Profile, p.Request.RequestURI, p.Now)
}

func passFast(route *Route, rw http.ResponseWriter, p *Lookup) {
	b, pass := route.Backend, new(fastPass)
	pass.route = route
	pass.lookup = p
	pass.rw = rw
	pass.fence = lease.NewFence(b.Cache.Link, p.Now)
	pass.askedAt = time.Now()
	c, ctx := fetch.NewPass(b, rw, p.Request)
	pass.call = c
	c.Request = request.Forward(ctx, p.Request, b.Settings, p.Profile, p.Profile.Label, true)
	c.Judge = func(response *fetch.Response) *fetch.Sink { return recognise(pass, response) }
	if ended := fetch.RunCall(c); ended != fetch.Complete || pass.finish != nil {
		finishPass(pass, ended)
	}
}

func recognise(pass *fastPass, response *fetch.Response) *fetch.Sink {
	text, table := new(strings.Builder), pass.route.Table
	_ = response.Header.WriteSubset(text, incidental)
	table.tier.Mu.Lock()
	known := table.relays[text.String()]
	table.tier.Mu.Unlock()
	if known == nil || known.relayed.Label.Status != response.Status {
		return judgeNewHead(pass, response, text.String())
	}
	for _, name := range known.dropped {
		delete(response.Header, name)
	}
	pass.route.Count(pass.lookup.Request, known.relayed.Outcome, response.Status, time.Since(pass.askedAt))
	deliver.WriteHeader(pass.rw, response.Header, known.relayed.Label, known.relayed.Member)
	return fetch.Relay
}

func adopt(pass *fastPass) *fetch.Fetch {
	f, finish := pass.route.Adopt(pass.rw, pass.lookup, pass.askedAt)
	pass.finish = finish
	fetch.TakeOver(f, pass.call, pass.fence, pass.lookup.Now)
	return f
}

func judgeNewHead(pass *fastPass, response *fetch.Response, text string) *fetch.Sink {
	f := adopt(pass)
	repeatable := len(text) <= maxHeadText && !fetch.HasEffects(response.Header) && !policy.IsESI(response.Header) && f.Spec == nil
	before := response.Header.Clone()
	sink := fetch.Judge(f, response)
	// A cookie that the cache has added cannot be repeated.
	if relayed := f.Relaying; repeatable && relayed != nil && fetch.Withdrawals[relayed.Outcome.Reason] && len(response.Header["Set-Cookie"]) == len(before["Set-Cookie"]) {
		table := pass.route.Table
		table.tier.Mu.Lock()
		makeRoomFor(table, text)
		table.relays[text] = &relay{relayed: relayed, dropped: droppedFrom(before, response.Header)}
		table.tier.Mu.Unlock()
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

func finishPass(pass *fastPass, ended int) {
	switch {
	case pass.finish != nil:
		pass.finish(ended)
	case ended == fetch.Broken:
		deliver.Abort()
	default:
		adopt(pass)
		pass.finish(ended)
	}
}
