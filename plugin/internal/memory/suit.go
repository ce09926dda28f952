package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/request"

// Accepted reports whether an entry was stored under the request's settings, and by a router that it may share with.
func Accepted(r *request.Request, e *Entry) bool {
	return request.Accepts(r, e.Mark, e.Meta.Subject.Rule)
}

// Suits reports whether an entry that another request has found or fetched is one that this one would find.
func Suits(r *request.Request, e *Entry) bool {
	for _, variant := range request.Variants(r.Visitor, e.Spec) {
		if variant == e.Meta.Variant {
			return request.HasKey(r, e.Meta.Subject.Key) && Accepted(r, e)
		}
	}
	return false
}
