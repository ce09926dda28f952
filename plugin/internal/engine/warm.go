package engine

import (
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/warm"
)

// A larger body is a download, and not worth fetching on the chance that it is asked for.
const maxWarmSize = 8 << 20

// The keeper holds a request for each page, so a larger header is not kept.
const maxWarmHeader = 4096

// noteUse tells the keeper of a response that a visitor gets from an entry.
func noteUse(e *router, req *http.Request, entry *memory.Entry) {
	meta := entry.Meta
	if meta.ID != "" && !memory.IsPrivate(entry) && warm.Use(e.cache.Warm, meta.Subject.Key+meta.Variant, meta.ID) {
		describeForWarming(e, req, entry)
	}
}

func describeForWarming(e *router, req *http.Request, entry *memory.Entry) {
	meta := entry.Meta
	e.cache.Warm.Describe(meta.Subject.Key+meta.Variant, &warm.Page{
		ID: meta.ID, Subject: meta.Subject, BornAt: meta.BornAt, FreshUntil: meta.FreshUntil,
		Request: anonymousFor(e, req, entry), Route: e.life, Fetch: rewarmer(e),
	})
}

func rewarmer(e *router) func(*http.Request, int64) {
	return func(req *http.Request, staleUpTo int64) {
		if r := request.Synthetic(e.reader, storage.RulesOf(e.cache, e.settings), req); r.Key != "" && r.Skip == "" {
			fetchUnlessFresh(e, r, staleUpTo)
		}
	}
}

// anonymousFor returns a request with nothing of the visitor that still comes to the same entry, or nil.
func anonymousFor(e *router, req *http.Request, entry *memory.Entry) *http.Request {
	meta := entry.Meta
	if meta.Slicing != nil || memory.NeverFresh(entry) || e.cache.Tier.Copy(entry, nil).Body.Size > maxWarmSize {
		return nil
	}
	visit := request.Synthetic(e.reader, storage.RulesOf(e.cache, e.settings), req)
	ctx := context.WithValue(host.Impersonal(req.Context()), http.ServerContextKey, fetch.AnyServer)
	guest := request.AsGuest(ctx, visit, entry.Spec, request.KeepNoTrace)
	if guest == nil || !storage.Suits(guest, entry) || warm.HeaderSize(guest.HTTP) > maxWarmHeader {
		return nil
	}
	return guest.HTTP
}
