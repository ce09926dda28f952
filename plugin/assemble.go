package plugin

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// sendFlat sends a fresh ESI page whose fragments are all in memory and plain. It reports false for any other.
func sendFlat(h *handler, x *exchange, found *memory.Copy) bool {
	a := &esi.Assembly{Request: x.req, Settings: h.settings}
	if len(x.req.Header["X-Forwarded-Prefix"]) > 0 {
		a.Prefix = prefixOf(x.req)
	}
	fragments := flatFragments(h, x, esi.FlatURIs(a, found.Document))
	joined := fragments != nil && esi.Join(a, found.Document, fragments)
	if joined {
		atomic.AddInt64(h.cache.Fragments, int64(len(fragments)))
		countMemoryHit(h, found)
		sendBody(x.rw, found, esi.Describe(a, x.rw.Header()), x.now)
	}
	esi.Close(a)
	return joined
}

func flatFragments(h *handler, x *exchange, uris []string) []*esi.Document {
	if uris == nil || !hasPlainFragments(h, x) {
		return nil
	}
	keys := make([]string, len(uris))
	for i, uri := range uris {
		keys[i] = x.origin + key.Trim(h.keys, uri)
	}
	return memory.Documents(h.tier, keys, x.visitor, x.now)
}

// hasPlainFragments reports whether a fragment's key is the request's origin and the fragment's URI.
func hasPlainFragments(h *handler, x *exchange) bool {
	return !h.hasRules && x.skip != reason.Bypass && len(x.req.Header["Authorization"]) == 0
}

// assemble sends an ESI page with its fragments in place. Nothing is written until the page is whole,
// since any fragment may still set a cookie or fail.
func (h *handler) assemble(x *exchange, page *esi.Document) {
	a := &esi.Assembly{Request: x.req, Prefix: prefixOf(x.req), Settings: h.settings}
	defer func() { esi.Close(a) }()
	a.Cached = func(uri, control string) *esi.Document {
		return h.cachedFragment(x, uri, control)
	}
	a.Fetch = func(ctx context.Context, sub *esi.Subrequest) (*esi.Document, error) {
		return h.fetchForAssembly(ctx, x, sub)
	}
	if err := a.Run(page); err != nil {
		h.reloadOrFail(x, a, err)
		return
	}
	esi.Send(a, x.rw)
}

func (h *handler) fetchForAssembly(ctx context.Context, x *exchange, sub *esi.Subrequest) (*esi.Document, error) {
	request := h.subrequest(ctx, x, sub.URI)
	request.Header.Del("Cookie")
	if sub.Cookie != "" {
		request.Header.Set("Cookie", sub.Cookie)
	}
	return h.fetchFragment(withESIParent(request, sub.Referer, sub.ContentType), sub.Control)
}

func (h *handler) reloadOrFail(x *exchange, a *esi.Assembly, cause error) {
	if errors.Is(cause, esi.ErrReload) {
		cause = h.reload(x, a)
	}
	if cause == nil {
		esi.Send(a, x.rw)
		return
	}
	if x.req.Context().Err() == nil {
		logs.Errorf("cannot assemble %.200q: %v", x.req.URL.Path, cause)
	}
	a.SendFailure(x.rw, cause)
}

func (h *handler) reload(x *exchange, a *esi.Assembly) error {
	page, err := h.redo(x, a.Cookie())
	if err != nil {
		return fmt.Errorf("reload-after: %w", err)
	}
	return a.Run(page)
}
