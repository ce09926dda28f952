package storage

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Accept returns a copy that a request has found under one of its keys and variants, or nil if it may not
// have it. Every entry passes through here, from whichever tier, and the fast path repeats only what has.
func Accept(c *Cache, r *request.Request, found *memory.Copy) *memory.Copy {
	if found == nil || !request.Accepts(r, found.Entry.Mark, found.Entry.Meta.Subject.Rule) {
		return nil
	}
	// A redirect repeats the query that it was made for. It would drop this visitor's parameters, or lead back here.
	if !r.Verbatim && httpx.IsRedirect(found.Entry.Status) {
		return nil
	}
	return found
}

// Suits reports whether an entry that another request has found or fetched is under a key and a variant of this one.
func Suits(r *request.Request, e *memory.Entry) bool {
	for _, variant := range request.Variants(r.Visitor, e.Spec) {
		if variant == e.Meta.Variant {
			return request.HasKey(r, e.Meta.Subject.Key)
		}
	}
	return false
}
