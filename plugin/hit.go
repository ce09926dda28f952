package plugin

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// This file is the path of the commonest request: a plain GET of a page whose head is in memory.

var (
	// A request with one of these may be answered with less than the whole body.
	partialHeaders = []string{"Range", "If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"}

	unusual = &memory.Shape{}
)

// serveFor returns a function value, which is cheaper for Traefik to call than an interpreted method.
func serveFor(h *handler) http.HandlerFunc {
	s, usual := h.settings, probeFor(h)
	if h.hasRules {
		usual = probeUnderRules(h)
	}
	if s.Manager.Path == "" && s.Bypass == nil {
		return usual
	}
	// A shape says nothing of the path, or of all that a condition may read.
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		if req.URL.Path == s.Manager.Path || (s.Bypass != nil && condition.Request(s.Bypass, req) == condition.Yes) {
			lookUpUnusual(h, rw, req)
		} else {
			usual(rw, req)
		}
	})
}

func probeFor(h *handler) http.HandlerFunc {
	shapes := h.shapes
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		p := &memory.Probe{Shapes: shapes, Request: req, Response: rw.Header(), Done: make(chan struct{})}
		memory.Probes <- p
		<-p.Done
		if p.Data == nil {
			lookUp(h, rw, p, nil)
			return
		}
		_, _ = rw.Write(p.Data)
		if p.Buffer != nil {
			stream.Recycle(p.Buffer)
		}
	})
}

// probeUnderRules matches the rules first, since a prober must not wait for a client's text to be searched.
// It repeats the end of probeFor, because a shared function would cost every hit one more call.
func probeUnderRules(h *handler) http.HandlerFunc {
	return http.HandlerFunc(func(rw http.ResponseWriter, req *http.Request) {
		matched := &exchange{req: req}
		matchRules(h, matched)
		p := &memory.Probe{Shapes: h.shapes, Request: req, Response: rw.Header(), Done: make(chan struct{}), OnlyShape: matched.choices != nil}
		if rule := matched.rule; rule != nil {
			p.Suffix = ruleLine + rule.Name
			p.OnlyShape = p.OnlyShape || rule.KV || !rule.Memory || rule.Key != nil || rule.Extend != nil
		}
		memory.Probes <- p
		<-p.Done
		if p.Data == nil {
			lookUp(h, rw, p, matched)
			return
		}
		_, _ = rw.Write(p.Data)
		if p.Buffer != nil {
			stream.Recycle(p.Buffer)
		}
	})
}

// signingOf must cover all that shapeOf reads.
func signingOf(s *settings.Settings, keys *key.Builder) *memory.Signing {
	return &memory.Signing{
		Values:   append(append([]string{"Accept-Encoding"}, key.OriginHeaders...), keys.LabelHeaders...),
		Presence: append(unusualHeaders(s), partialHeaders...),
		Agent:    walker,
		Stems:    keys.VaryStems,
	}
}

func unusualHeaders(s *settings.Settings) []string {
	if s.ClientCacheControl {
		return []string{"Authorization", "Upgrade", "Cache-Control", "Pragma"}
	}
	return []string{"Authorization", "Upgrade"}
}

// learnShape completes a probe whose signature was new.
func learnShape(h *handler, p *memory.Probe) {
	p.Shape = shapeOf(h, p.Request)
	// Without X-Forwarded-Proto the scheme comes from the connection, which the signature does not cover.
	if len(p.Request.Header["X-Forwarded-Proto"]) > 0 {
		memory.Learn(p, p.Shape)
	}
}

func shapeOf(h *handler, req *http.Request) *memory.Shape {
	header, s := req.Header, h.settings
	if req.Method != http.MethodGet || !s.Methods[http.MethodGet] || s.Debug || req.ContentLength != 0 || isWalker(req.UserAgent()) ||
		hasMore(header, unusualHeaders(s), 0) || hasMore(header, h.signing.Values, 1) {
		return unusual
	}
	shape := &memory.Shape{Usual: true, Partial: hasMore(header, partialHeaders, 0), Origin: key.Origin(h.keys, req), Encodings: encodingsOf(req)}
	if shape.Partial || (len(s.VaryValues) > 0 && h.keys.LabelHeaders == nil) {
		return shape
	}
	if key.MayVary(h.keys, req) {
		shape.Personal = true
	} else {
		shape.Quick = true
		shape.Variant = key.VisitorOf(h.keys, req).Variant
	}
	return shape
}

// hasMore reports whether any of the named headers has more lines than that.
func hasMore(header http.Header, names []string, lines int) bool {
	for _, name := range names {
		if len(header[name]) > lines {
			return true
		}
	}
	return false
}

func isWalker(agent string) bool {
	return strings.HasPrefix(agent, walker)
}
