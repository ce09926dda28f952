package plugin

import (
	"context"
	"errors"
	"fmt"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
)

// assemble sends an ESI page with its fragments in place. Nothing is written until the page is whole,
// since any fragment may still set a cookie or fail.
func (h *handler) assemble(x *exchange, page *esi.Document) {
	a := &esi.Assembly{Request: x.req, Prefix: x.prefix, Settings: h.settings}
	defer a.Close()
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
	a.Send(x.rw)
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
		a.Send(x.rw)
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
