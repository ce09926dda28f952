package plugin

import (
	"net/http"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
)

// This file is the path of the commonest request: a plain GET of a public page that is in memory.
// Under the interpreter each expression of a called function costs an allocation, taken or not, and
// a loop pays for its expressions once. So anything rare is in another function.

const (
	maxShapes          = 2048
	maxSignatureLength = 1024
)

var (
	// A request with one of these may be answered with less than the whole body.
	partialHeaders = []string{"Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"}
	// One with any of these has no shape.
	unusualHeaders = []string{"Authorization", "Upgrade"}
)

// shape is what a request's host and headers come to. Most requests have one of a few.
type shape struct {
	usual     bool // a GET that no setting but the rules needs to see
	partial   bool
	quick     bool // its variant is known, unless it has a vary cookie
	origin    string
	variant   string
	encodings []string
}

var unusual = &shape{}

// shapes remembers recent shapes by their signature: the host, and the headers that a shape depends on.
type shapes struct {
	headers []string
	marks   []string // one for each header, to keep signatures unambiguous
	unusual []string // the first of the headers

	mu    sync.Mutex
	known map[string]*shape
}

// newShapes returns nil if a setting has to see every request before the lookup.
func newShapes(s *settings.Settings, keys *key.Builder) *shapes {
	if !s.Methods[http.MethodGet] || s.Debug {
		return nil
	}
	t := &shapes{headers: append([]string{}, unusualHeaders...), known: map[string]*shape{}}
	if s.ClientCacheControl {
		t.headers = append(t.headers, "Cache-Control", "Pragma")
	}
	t.unusual = t.headers
	t.headers = append(append(append(t.headers, "Accept-Encoding"), key.OriginHeaders...), keys.LabelHeaders...)
	for _, name := range t.headers {
		t.marks = append(t.marks, "\n"+name+":")
	}
	return t
}

func serve(h *handler, rw http.ResponseWriter, req *http.Request) {
	s := unusual
	if h.shapes != nil && req.Method == http.MethodGet && req.ContentLength == 0 {
		s = shapeOf(h, h.shapes, req)
	}
	if s.quick && (!h.picky || !setsApart(h, req)) {
		if reply := memory.Hit(h.tier, s.origin+req.RequestURI, s.variant, s.encodings, clock.Now()); reply != nil {
			sendReply(rw, reply)
			return
		}
	}
	lookUp(h, rw, req, s)
}

func shapeOf(h *handler, t *shapes, req *http.Request) *shape {
	header, signature := req.Header, req.Host
	for i, name := range t.headers {
		if values := header[name]; len(values) > 0 {
			if len(values) > 1 {
				return unusual
			}
			signature += t.marks[i] + values[0]
		}
	}
	t.mu.Lock()
	s := t.known[signature]
	t.mu.Unlock()
	if s == nil {
		s = newShape(h, req, signature)
	}
	for _, name := range partialHeaders {
		if len(header[name]) > 0 {
			return personal(h, header, slower(s, true))
		}
	}
	if len(header["Cookie"]) > 0 || len(header["User-Agent"]) > 0 {
		return personal(h, header, s)
	}
	return s
}

func newShape(h *handler, req *http.Request, signature string) *shape {
	t := h.shapes
	for _, name := range t.unusual {
		if req.Header[name] != nil {
			return unusual
		}
	}
	s := &shape{usual: true, origin: key.Origin(h.keys, req), encodings: encodingsOf(req)}
	// Without X-Forwarded-Proto the scheme comes from the connection, which the signature does not cover.
	if len(signature) > maxSignatureLength || req.Header["X-Forwarded-Proto"] == nil {
		return s
	}
	s.quick = len(h.settings.Rules) == 0 && (len(h.settings.VaryValues) == 0 || h.keys.LabelHeaders != nil)
	visitor := key.VisitorOf(h.keys, req)
	s.variant = visitor.With(visitor.Label, "").Variant
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.known) >= maxShapes {
		t.known = map[string]*shape{}
	}
	t.known[signature] = s
	return s
}

// personal looks at the two headers that have too many values to be part of a signature.
func personal(h *handler, header http.Header, s *shape) *shape {
	for _, agent := range header["User-Agent"] {
		if agent >= walker && isWalker(agent) {
			return unusual
		}
	}
	for _, cookies := range header["Cookie"] {
		for _, stem := range h.keys.VaryStems {
			if strings.Contains(cookies, stem) {
				return slower(s, s.partial)
			}
		}
	}
	return s
}

func slower(s *shape, partial bool) *shape {
	return &shape{usual: s.usual, partial: partial, origin: s.origin, encodings: s.encodings}
}

func isWalker(agent string) bool {
	return strings.HasPrefix(agent, walker)
}

// setsApart reports whether a setting takes the request off the usual path.
func setsApart(h *handler, req *http.Request) bool {
	s := h.settings
	return req.URL.Path == s.Manager.Path || (s.Bypass != nil && s.Bypass.Request(req) == condition.Yes)
}

func sendReply(rw http.ResponseWriter, reply *memory.Reply) {
	header, values := rw.Header(), reply.Values
	// Traefik itself leaves a placeholder for Content-Type. Anything more is an earlier middleware's.
	if len(header) > 1 || len(header["Vary"]) > 0 {
		mergeReply(header, reply)
	} else {
		for i, name := range reply.Names {
			header[name] = values[i]
		}
	}
	_, _ = rw.Write(reply.Data)
}

func mergeReply(header http.Header, reply *memory.Reply) {
	for i, name := range reply.Names {
		addField(header, name, reply.Values[i])
	}
}
