// Package engine takes a request through its steps, which steps.go lists. The steps are functions,
// since the interpreter takes eight times as long to call a method.
package engine

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/body"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/manager"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/observe"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/reply"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/traefik"
)

// engine is one router's use of a middleware. All that changes is in its cache.
type engine struct {
	next     http.Handler
	settings *settings.Settings
	reader   *request.Reader
	cache    *cache.Cache
	places   *body.Places
	manager  *manager.Manager
	source   *observe.Source // nil without an agent

	life       context.Context // ends when Traefik replaces the router
	translates bool            // policy.Translate has something to do

	relays *relays // nil where a setting has a say in each refusal

	adopted *int32 // 1 once what other settings have stored is purged
}

// New returns the handler for one router. Its cache lives at least as long as ctx.
func New(ctx context.Context, next http.Handler, s *settings.Settings, name string) (http.Handler, error) {
	e, err := open(ctx, next, s, name)
	if err != nil {
		return nil, err
	}
	return handlerOf(e), nil
}

func open(ctx context.Context, next http.Handler, s *settings.Settings, name string) (*engine, error) {
	c, err := cache.Open(ctx, name, s)
	if err != nil {
		return nil, err
	}
	router := traefik.RouterName(ctx)
	if router == "" {
		router = link.NewID() // its includes are then shared with no other router, nor across reloads
	}
	memory.StartProbers()
	stream.StartReaders()
	e := &engine{next: next, settings: s, reader: request.NewReader(name, router, s), cache: c, manager: manager.New(s, c), adopted: new(int32)}
	if c.Link.Observer != nil {
		e.source = &observe.Source{Middleware: name, Site: s.Site}
	}
	e.life = ctx
	e.translates = s.ESI.If != nil || s.BrowserNoStore != nil
	if !e.translates && s.NoCache == nil && s.MinUses <= 1 {
		e.relays = &relays{attempt: &cache.Attempt{Cache: c}}
	}
	disk := &memory.Disk{Client: c.Link.Client, Dir: s.Agent.StoreDir, Tier: c.Tier}
	e.places = &body.Places{
		Cache: c, Table: memory.NewTable(e.reader, disk),
		Store: &stream.Store{Client: c.Link.Client, Dir: s.Agent.StoreDir, Timeout: s.Agent.Timeout},
	}
	return e, nil
}

// handlerOf sends a ready response if there is one, and else takes the long way.
func handlerOf(e *engine) http.HandlerFunc {
	route := &reply.Route{Table: e.places.Table, Selective: e.reader.Selective}
	route.Prepare = func(p *memory.Probe) { prepare(e, p) }
	route.Serve = func(rw http.ResponseWriter, p *memory.Probe) {
		switch {
		case p.Request.Context().Value(e.cache.CallKey) != nil:
			e.next.ServeHTTP(rw, p.Request) // a middleware that is listed twice would wait for its own fetch
		case p.Unknown != "" && isRoutine(e, p):
			passRoutinely(e, rw, p)
		default:
			takeLongWay(e, rw, p)
		}
	}
	if e.settings.KeepWarm.Pages > 0 {
		route.NoteHit = func(p *memory.Probe) { noteUse(e, p.Request, p.Entry) }
	}
	return reply.Handler(route)
}

// prepare does what a prober must not wait for: reading from the client, and searching its text.
func prepare(e *engine, p *memory.Probe) {
	if p.Request.ContentLength < 0 {
		p.Request = request.WithKnownLength(p.Request)
	}
	if e.reader.Selective {
		p.Selection = request.Select(e.reader, cache.RulesOf(e.cache), p.Request)
	}
}

func takeLongWay(e *engine, rw http.ResponseWriter, p *memory.Probe) {
	if atomic.LoadInt32(e.adopted) == 0 && cache.Adopt(e.cache) {
		atomic.StoreInt32(e.adopted, 1)
	}
	if p.Profile == nil {
		p.Profile = memory.LearnProfile(p)
	}
	run(begin(e, rw, p), stepReceive)
}

func begin(e *engine, rw http.ResponseWriter, p *memory.Probe) *transaction {
	t := new(transaction)
	t.engine = e
	t.rw = rw
	t.probe = p
	t.now = p.Now
	t.request = request.Describe(e.reader, p.Request, p.Profile, p.Selection)
	t.unknown = p.Unknown != "" && p.Unknown == t.request.Key+t.request.Visitor.Variant
	return t
}
