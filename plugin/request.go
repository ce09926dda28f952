package plugin

import (
	"bytes"
	"context"
	"io"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// planFetch decides what the backend is asked.
func planFetch(f *fetch) {
	x, t := f.x, f.t
	// A backend knows best what If-Match means for a resource that is not stored.
	guarded := x.req.Header["If-Match"] != nil || x.req.Header["If-Unmodified-Since"] != nil
	f.revalidating = t.stale != nil && x.reads && !guarded && hasValidator(t.stale.Entry)
	if t.asAsked || x.refusal != "" {
		return
	}
	f.mayLinger = f.refreshing || allowsBackground(f.h, x, nil)
	sliced := f.h.settings.SliceSize > 0 && x.reads && x.rw != nil && !x.unsliced &&
		(t.stale == nil || t.stale.Entry.Meta.Slicing != nil)
	f.whole = f.refreshing || (!guarded && (sliced || f.mayLinger || !x.partial))
	if f.whole && sliced {
		f.seek = seekOf(f.h, x, f.refreshing)
	}
}

// allowsBackground reports whether the request's fill may go on without it. response may be nil.
func allowsBackground(h *handler, x *exchange, response http.Header) bool {
	b := &h.settings.BackgroundFill
	partial := x.req.Header["Range"] != nil || x.req.Header["If-Range"] != nil || hasConditions(x.req.Header)
	if !b.Enabled || (b.RangeRequestOnly && !partial) || (!b.CacheRangeRequests && x.ranged) {
		return false
	}
	return b.Criteria.Allows(x.req.Header, x.req.Host, response, h.settings.ClientIP(x.req))
}

// backendRequest returns what the backend gets. It is a copy, because later middlewares change their request.
func backendRequest(f *fetch, ctx context.Context) *http.Request {
	out := requestFor(f.h, ctx, f.x)
	if f.whole || f.revalidating || f.x.noRange {
		reshape(f, out)
	}
	return out
}

func requestFor(h *handler, ctx context.Context, x *exchange) *http.Request {
	out := x.req.Clone(ctx)
	out.Trailer = x.req.Trailer // filled in as the body is read
	policy.ForBackend(out.Header, h.settings)
	if x.visitor.Label != "" {
		out.Header["X-Lscache-Vary-Value"] = []string{x.visitor.Label}
	}
	if out.Header["Accept-Encoding"] != nil && (x.key != "" || h.settings.ESI.Enabled) {
		out.Header["Accept-Encoding"] = []string{key.BackendEncoding(x.req.Header)}
	}
	if x.rw == nil || x.body != nil {
		restore(x, out)
	}
	return out
}

// restore gives back a body that was read for the key, and a fragment's own protocol headers.
func restore(x *exchange, out *http.Request) {
	if x.body != nil {
		out.Body = io.NopCloser(bytes.NewReader(x.body))
		out.ContentLength = int64(len(x.body))
		out.TransferEncoding = nil
		out.Header.Del("Expect")
		return
	}
	for _, name := range []string{esiReferer, esiContentType} {
		if values := x.req.Header[name]; values != nil {
			out.Header[name] = values
		}
	}
}

func reshape(f *fetch, out *http.Request) {
	if !f.x.reads {
		return
	}
	if f.whole || f.x.noRange {
		out.Header.Del("Range")
		out.Header.Del("If-Range")
	}
	if f.whole || f.revalidating {
		dropConditions(out.Header)
	}
	if f.whole {
		out.Method = http.MethodGet
	}
	if f.whole && (f.seek >= 0 || f.x.ranged) {
		// A compressed response has no length to cut ranges by.
		out.Header.Set("Accept-Encoding", "identity")
	}
	if f.seek >= 0 {
		size := f.h.settings.SliceSize
		out.Header.Set("Range", rangeHeader(f.seek, f.seek-f.seek%size+size))
	}
	if f.revalidating {
		addValidators(out.Header, f.t.stale.Entry)
	}
}

func dropConditions(header http.Header) {
	for _, name := range []string{"If-None-Match", "If-Modified-Since", "If-Match", "If-Unmodified-Since"} {
		header.Del(name)
	}
}

func hasValidator(entry *memory.Entry) bool {
	return !entry.Meta.Litespeed && entry.Status < 300 && (originETag(entry) != "" || entry.LastModified != "")
}

func addValidators(header http.Header, entry *memory.Entry) {
	if etag := originETag(entry); etag != "" {
		header.Set("If-None-Match", etag)
	}
	if modified := entry.LastModified; modified != "" {
		header.Set("If-Modified-Since", modified)
	}
}

// originETag returns the backend's own tag for an entry, or "".
func originETag(entry *memory.Entry) string {
	if entry.Meta.OriginETag != "" {
		return entry.Meta.OriginETag
	}
	if etag := entry.ETag; etag != madeUpETag(entry.Meta.ID) {
		return etag
	}
	return ""
}

// madeUpETag is what a rule's etag option gives a response that has none.
func madeUpETag(id string) string {
	return `"` + id + `"`
}
