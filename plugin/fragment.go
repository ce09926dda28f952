package plugin

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	esiReferer     = "Esi-Referer"
	esiContentType = "Esi-Content-Type"
)

var (
	errNoFragment = errors.New("the backend's response broke off, is encoded, or is larger than esi.maxSize")
	errNoRedo     = errors.New("only a GET can be made again")
)

// deliverDocument assembles an ESI page, or keeps a fragment for the page that asked for it.
func deliverDocument(h *handler, x *exchange, a *answer) int {
	if a.copy == nil {
		refuseDocument(h, x, a)
		return sent
	}
	d, err := readDocument(h, x, a)
	if err != nil {
		if x.rw == nil && (fromBackend(a.account) || errors.Is(err, stream.ErrTooLarge) || errors.Is(err, errNoFragment)) {
			return sent
		}
		return unreadable(x, a, err)
	}
	countResult(h, x, a.account, int64(len(d.Body)))
	if x.rw == nil {
		x.document = d
		return sent
	}
	h.assemble(x, d)
	return sent
}

func refuseDocument(h *handler, x *exchange, a *answer) {
	if x.req.Context().Err() == nil {
		logs.Errorf("cannot assemble %.200q: %v", x.req.URL.Path, errNoFragment)
	}
	countResult(h, x, a.account, 0)
	if x.rw != nil {
		labelResponse(h, x, x.rw.Header(), a.account, nil)
		x.rw.Header().Set("Cache-Control", "no-store")
		http.Error(x.rw, "the page could not be assembled", http.StatusBadGateway)
	}
}

// readDocument returns an answer as a document that is the request's own.
func readDocument(h *handler, x *exchange, a *answer) (*esi.Document, error) {
	shared := a.copy.Document
	if shared == nil {
		var err error
		if shared, err = parseDocument(h, x, a); err != nil {
			return nil, err
		}
	}
	d := *shared
	d.Header = shared.Header.Clone()
	d.ReloadAfter = a.reloadAfter
	if a.cookies != nil {
		memory.AddField(d.Header, "Set-Cookie", a.cookies)
	}
	labelResponse(h, x, d.Header, a.account, a.copy.Entry)
	return &d, nil
}

func parseDocument(h *handler, x *exchange, a *answer) (*esi.Document, error) {
	c, data := a.copy, a.copy.Data
	if codingOf(c.Entry.Header()) != "" {
		return nil, errNoFragment
	}
	if data == nil || c.Entry.Meta.Slicing != nil {
		size := memory.SizeOf(c.Entry, c.Body)
		body, err := openBody(h, x, a, 0, size)
		if err == nil {
			data, err = stream.ReadAll(body, size, h.settings.ESI.MaxSize)
		}
		if err != nil {
			return nil, err
		}
	}
	var template *esi.Template
	if c.Entry.Meta.ESI {
		template = esi.Parse(data)
	}
	d := documentOf(c.Entry, data, template)
	if c.Data != nil && c.Entry.Meta.Slicing == nil {
		h.tier.KeepDocument(c.Entry, d)
	}
	return d, nil
}

func documentOf(entry *memory.Entry, body []byte, template *esi.Template) *esi.Document {
	return &esi.Document{
		Status: entry.Status, Header: entry.Header(), Body: body, Template: template,
		Private: entry.Meta.ID == "" || entry.Meta.Subject.Client != "",
	}
}

// cachedFragment returns a fresh fragment from the memory tier, or nil. It makes no request for it,
// so it declines wherever a rule or a condition would have to see one.
func (h *handler) cachedFragment(x *exchange, uri, control string) *esi.Document {
	if !hasPlainFragments(h, x) || (control != "" && esi.SkipsCache(control)) {
		return nil
	}
	c := memory.Find(h.tier, x.origin+key.Trim(h.keys, uri), x.visitor, nil, x.now)
	if c == nil || c.Document == nil || x.now >= c.FreshUntil {
		return nil
	}
	atomic.AddInt64(h.cache.Fragments, 1)
	return c.Document
}

// subrequest returns a GET of another URL with the visitor's headers.
func (h *handler) subrequest(ctx context.Context, x *exchange, uri string) *http.Request {
	sub := x.req.Clone(withServer(ctx, x.req))
	sub.Method = http.MethodGet
	sub.Body = http.NoBody
	sub.ContentLength = 0
	sub.TransferEncoding = nil
	sub.Trailer = nil
	target, err := url.ParseRequestURI(uri)
	if err != nil {
		path, query, _ := strings.Cut(uri, "?")
		target = &url.URL{Path: path, RawQuery: query}
		uri = target.RequestURI()
	}
	sub.URL = target
	sub.RequestURI = uri
	dropConditions(sub.Header)
	for _, name := range []string{
		"Range", "If-Range", "Content-Length", "Content-Type", "Content-Encoding", "Expect", "Upgrade",
		"Cache-Control", "Pragma", "X-Replaced-Path", esiReferer, esiContentType,
	} {
		sub.Header.Del(name)
	}
	sub.Header.Set("Accept-Encoding", "identity")
	return sub
}

func withESIParent(sub *http.Request, referer, contentType string) *http.Request {
	sub.Header.Set(esiReferer, referer)
	if contentType != "" {
		sub.Header.Set(esiContentType, contentType)
	}
	return sub
}

// fetchFragment takes a subrequest through the cache.
func (h *handler) fetchFragment(sub *http.Request, control string) (*esi.Document, error) {
	x := &exchange{req: sub}
	if esi.SkipsCache(control) {
		identify(h, x)
		passThrough(h, x, reason.Bypass)
	} else if route(h, x) {
		serveSlowly(h, x, memory.Find(h.tier, x.key, x.visitor, nil, x.now))
	}
	if x.document != nil {
		return x.document, nil
	}
	if err := sub.Context().Err(); err != nil {
		return nil, err
	}
	return nil, errNoFragment
}

// redo gets the page again with other cookies.
func (h *handler) redo(x *exchange, cookies string) (*esi.Document, error) {
	if !x.reads {
		return nil, errNoRedo
	}
	ctx, cancel := context.WithTimeout(x.req.Context(), h.settings.ESI.Timeout)
	sub := h.subrequest(ctx, x, x.req.URL.RequestURI())
	sub.Header.Set("Cookie", cookies)
	page, err := h.fetchFragment(sub, "")
	cancel()
	return page, err
}
