// Package engine takes a visitor's request through its states, which states.go lists. They are functions,
// since the interpreter takes eight times as long to call a method.
package engine

import (
	"context"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fastpath"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// router is one router's use of a middleware. Nothing in it changes: what does is in its cache and its backend.
type router struct {
	settings *config.Settings
	reader   *request.Reader
	cache    *storage.Cache
	backend  *fetch.Backend
	places   *storage.Places
	table    *fastpath.Table
	manager  *admin.Manager
	source   *stats.Source   // nil if neither an agent nor the manager API would show its counts
	life     context.Context // ends when Traefik replaces the router

	reconciled *int32 // 1 once what other settings have stored is purged
}

// New returns the handler for one router. Its cache lives at least as long as ctx.
func New(ctx context.Context, next http.Handler, s *config.Settings, name string) (http.Handler, error) {
	e, err := open(ctx, next, s, name)
	if err != nil {
		return nil, err
	}
	if s.SiteRules != nil {
		return bySite(e), nil
	}
	return handlerOf(e), nil
}

func open(ctx context.Context, next http.Handler, s *config.Settings, name string) (*router, error) {
	c, err := storage.Open(ctx, name, s)
	if err != nil {
		return nil, err
	}
	return routerOn(ctx, next, s, c), nil
}

func routerOn(ctx context.Context, next http.Handler, s *config.Settings, c *storage.Cache) *router {
	name := c.Name()
	routerName := host.RouterName(ctx)
	if routerName == "" {
		routerName = lease.NewID() // its includes are then shared with no other router, nor across reloads
	}
	e := &router{settings: s, reader: request.NewReader(name, routerName, s), cache: c, manager: admin.NewManager(s, c), life: ctx, reconciled: new(int32)}
	observe(e)
	e.backend = fetch.NewBackend(next, s, c)
	e.backend.Prefetch = func(r *request.Request) { prefetch(e, r) }
	e.places = &storage.Places{Cache: c, Store: &storage.Disk{Client: c.Link.Client, Dir: s.Agent.StoreDir, Timeout: s.Agent.Timeout}}
	e.table = fastpath.NewTable(ctx, e.reader, c.Tier, e.places.Store)
	return e
}

// handlerOf puts the fast path in front of the router's states.
func handlerOf(e *router) http.HandlerFunc {
	route := &fastpath.Route{Table: e.table, Backend: e.backend}
	route.Prepare = func(p *fastpath.Lookup) { prepare(e, p) }
	route.Serve = func(rw http.ResponseWriter, p *fastpath.Lookup) { run(begin(e, rw, p), stateReceive) }
	route.Adopt = func(rw http.ResponseWriter, p *fastpath.Lookup, askedAt time.Time) (*fetch.Fetch, func(ended int)) {
		t := adoptPass(e, rw, p, askedAt)
		return t.fetch, func(ended int) { run(t, afterFetch(t, fetch.Ended(t.fetch, ended))) }
	}
	route.Count = func(req *http.Request, o *deliver.Outcome, status int, waited time.Duration) {
		countVisit(e, req, o, status, 0, waited)
	}
	if e.settings.KeepWarm.Pages > 0 {
		route.NoteHit = func(req *http.Request, entry *memory.Entry) { noteUse(e, req, entry) }
	}
	return fastpath.Handler(route)
}

// prepare does the part of describing a request that reads from the client, or searches its text.
func prepare(e *router, p *fastpath.Lookup) {
	if p.Request.ContentLength < 0 {
		p.Request = request.WithKnownLength(p.Request)
	}
	if e.reader.Selective {
		p.Selection = request.Select(e.reader, storage.RulesOf(e.cache, e.settings), p.Request)
	}
}

func begin(e *router, rw http.ResponseWriter, p *fastpath.Lookup) *transaction {
	if atomic.LoadInt32(e.reconciled) == 0 && storage.Reconcile(e.cache) {
		atomic.StoreInt32(e.reconciled, 1)
	}
	t := new(transaction)
	t.router = e
	t.rw = rw
	t.lookup = p
	t.now = p.Now
	t.request = request.Describe(e.reader, p.Request, p.Profile, p.Selection)
	t.unknown = p.Unknown != "" && p.Unknown == t.request.Key+t.request.Visitor.Variant
	return t
}

// adoptPass makes what the states would have made before a call that the fast path has begun.
func adoptPass(e *router, rw http.ResponseWriter, p *fastpath.Lookup, askedAt time.Time) *transaction {
	t := begin(e, rw, p)
	t.askedAt = askedAt
	if request.Oversized(t.request) {
		t.refusal = reason.RequestTooLong
	}
	t.spec = memory.SpecOf(e.cache.Tier, t.request.Key)
	preparePass(t)
	t.fetch.Refusal = t.refusal
	fetch.Attach(t.fetch, clientOf(t))
	return t
}
