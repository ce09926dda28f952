// Package plugin is the lscache middleware for Traefik: an HTTP cache that follows the LiteSpeed
// Cache protocol and RFC 9111.
//
// A request takes these steps, each in a file of its own:
//
//	hit      a plain GET of a page whose head is in memory is answered at once
//	route    manager calls, purges and what is never cached leave here
//	lookup   any other fresh entry in the memory tier is sent
//	pass     a URL that has lately been uncacheable goes straight to the backend
//	miss     one request per URL asks the agent, and the others wait for it
//	fetch    the backend is called
//	judge    its response purges, renews, is stored, or passes through
//	store    the body goes to the clients and the store at once
//	deliver  an entry becomes a response: conditions, ranges, ESI
//
// Traefik interprets this code, and docs/development.md says what that forbids. The steps are functions,
// since the interpreter takes five times as long to call a method.
package plugin

import (
	"context"
	"fmt"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/manager"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// handler is one router's use of a middleware. It never changes; all state is in its cache.
type handler struct {
	next     http.Handler
	settings *settings.Settings
	keys     *key.Builder
	cache    *cache.Cache
	tier     *memory.Tier
	store    *stream.Store
	manager  *manager.Manager

	signing *memory.Signing
	shapes  *memory.Shapes

	hasRules       bool
	judgesRequests bool // a request alone can show that its response will not be stored
	looksCloser    bool // a setting has a say in what the backend's headers refuse
}

// New returns the middleware. Traefik calls it for each router at each reload, and it never blocks.
func New(ctx context.Context, next http.Handler, config *Config, name string) (http.Handler, error) {
	s, err := resolve(config)
	if err != nil {
		return nil, err
	}
	c, err := cache.Open(ctx, name, s, memoryLabels)
	if err != nil {
		return nil, fmt.Errorf("lscache: %w", err)
	}
	h := &handler{
		next: next, settings: s, keys: key.NewBuilder(name, s), cache: c, tier: c.Tier,
		store:          &stream.Store{Client: c.Link.Client, Dir: s.Agent.StoreDir, Timeout: s.Agent.Timeout},
		manager:        manager.New(s, c),
		hasRules:       len(s.Rules) > 0,
		judgesRequests: s.NoCache != nil || s.ClientCacheControl || s.MinUses > 1,
	}
	h.looksCloser = h.hasRules || h.judgesRequests || s.HeuristicFreshness
	h.signing = signingOf(s, h.keys)
	h.shapes = memory.NewShapes(diskOf(c, s), h.signing)
	return serveFor(h), nil
}

func diskOf(c *cache.Cache, s *settings.Settings) *memory.Disk {
	stream.StartReaders()
	return &memory.Disk{Client: c.Link.Client, Dir: s.Agent.StoreDir, Tier: c.Tier, Labels: diskLabels, Hits: c.DiskHits, HitBytes: c.DiskBytes}
}
