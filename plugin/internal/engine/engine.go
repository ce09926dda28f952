// Package engine takes a request through its steps, which steps.go lists. The steps are functions,
// since the interpreter takes eight times as long to call a method.
package engine

import (
	"context"
	"net/http"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// engine is one router's use of a middleware. All that changes is in its cache.
type engine struct {
	next     http.Handler
	settings *config.Settings
	reader   *request.Reader
	cache    *storage.Cache
	places   *storage.Places
	manager  *admin.Manager
	source   *stats.Source // nil without an agent

	life       context.Context // ends when Traefik replaces the router
	translates bool            // policy.Translate has something to do

	relays *relays // nil where a setting has a say in each refusal

	adopted *int32 // 1 once what other settings have stored is purged
}

// New returns the handler for one router. Its cache lives at least as long as ctx.
func New(ctx context.Context, next http.Handler, s *config.Settings, name string) (http.Handler, error) {
	e, err := open(ctx, next, s, name)
	if err != nil {
		return nil, err
	}
	return handlerOf(e), nil
}

func open(ctx context.Context, next http.Handler, s *config.Settings, name string) (*engine, error) {
	c, err := storage.Open(ctx, name, s)
	if err != nil {
		return nil, err
	}
	router := host.RouterName(ctx)
	if router == "" {
		router = lease.NewID() // its includes are then shared with no other router, nor across reloads
	}
	memory.StartProbers()
	storage.StartReaders()
	e := &engine{next: next, settings: s, reader: request.NewReader(name, router, s), cache: c, manager: admin.NewManager(s, c), adopted: new(int32)}
	if c.Link.Observer != nil {
		e.source = &stats.Source{Middleware: name, Site: s.Site}
	}
	e.life = ctx
	e.translates = s.ESI.If != nil || s.BrowserNoStore != nil
	if !e.translates && s.NoCache == nil && s.MinUses <= 1 {
		e.relays = &relays{attempt: &storage.Attempt{Cache: c}}
	}
	disk := &memory.Disk{Client: c.Link.Client, Dir: s.Agent.StoreDir, Tier: c.Tier}
	e.places = &storage.Places{
		Cache: c, Table: memory.NewTable(e.reader, disk),
		Store: &storage.Disk{Client: c.Link.Client, Dir: s.Agent.StoreDir, Timeout: s.Agent.Timeout},
	}
	return e, nil
}

// handlerOf sends a ready response if there is one, and else takes the long way.
func handlerOf(e *engine) http.HandlerFunc {
	route := &deliver.Route{Table: e.places.Table, Selective: e.reader.Selective}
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
	return deliver.Handler(route)
}

// prepare does what a prober must not wait for: reading from the client, and searching its text.
func prepare(e *engine, p *memory.Probe) {
	if p.Request.ContentLength < 0 {
		p.Request = request.WithKnownLength(p.Request)
	}
	if e.reader.Selective {
		p.Selection = request.Select(e.reader, storage.RulesOf(e.cache), p.Request)
	}
}

func takeLongWay(e *engine, rw http.ResponseWriter, p *memory.Probe) {
	if atomic.LoadInt32(e.adopted) == 0 && storage.Adopt(e.cache) {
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
