package engine

import (
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
)

// A larger body is a download, and not worth fetching on the chance that it is asked for.
const maxWarmSize = 8 << 20

// noteUse tells the keeper of a response that a visitor gets from an entry.
func noteUse(e *engine, req *http.Request, entry *memory.Entry) {
	meta := entry.Meta
	if meta.ID != "" && meta.Subject.Client == "" && warm.Use(e.cache.Warm, meta.Subject.Key+meta.Variant, meta.ID) {
		describeForWarming(e, req, entry)
	}
}

func describeForWarming(e *engine, req *http.Request, entry *memory.Entry) {
	meta := entry.Meta
	e.cache.Warm.Describe(meta.Subject.Key+meta.Variant, &warm.Page{
		ID: meta.ID, Subject: meta.Subject, BornAt: meta.BornAt, FreshUntil: meta.FreshUntil,
		Request: anonymousFor(e, req, entry), Route: e.life, Fetch: rewarmer(e),
	})
}

func rewarmer(e *engine) func(*http.Request, int64) {
	return func(req *http.Request, staleUpTo int64) {
		if r := request.Synthetic(e.reader, storage.RulesOf(e.cache), req); r.Key != "" && r.Skip == "" {
			fillUnlessFresh(e, r, staleUpTo)
		}
	}
}

// anonymousFor returns a request with nothing of the visitor that still comes to the same entry, or nil.
func anonymousFor(e *engine, req *http.Request, entry *memory.Entry) *http.Request {
	meta := entry.Meta
	if meta.Slicing != nil || neverFresh(entry) || e.cache.Tier.Copy(entry, nil).Body.Size > maxWarmSize {
		return nil
	}
	spec := request.ParseSpec(meta.Vary)
	anonymous := warm.Anonymous(req, request.KeyedTarget(e.reader.Keys, request.RequestURI(req)), selectingHeaders(e, spec, meta.Subject.Rule))
	if anonymous == nil {
		return nil
	}
	anonymous = anonymous.WithContext(context.WithValue(host.Impersonal(req.Context()), http.ServerContextKey, anyServer))
	r := request.Synthetic(e.reader, storage.RulesOf(e.cache), anonymous)
	for _, variant := range request.Variants(r.Visitor, spec) {
		if variant == meta.Variant && r.Skip == "" && request.HasKey(r, meta.Subject.Key) {
			return anonymous
		}
	}
	return nil
}

// selectingHeaders are those that the entry's variant, label and key are made of. spec may be nil.
func selectingHeaders(e *engine, spec *request.Spec, ruleName string) []string {
	names := append([]string{}, e.reader.Keys.LabelHeaders...)
	if spec != nil {
		names = append(names, spec.Inputs...)
	}
	for _, rule := range e.settings.Rules {
		for _, part := range rule.Key {
			if rule.Name == ruleName && part.Kind == "header" {
				names = append(names, part.Name)
			}
		}
	}
	return names
}
