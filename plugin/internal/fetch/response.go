package fetch

import (
	"context"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Response is the head of what the backend, or a later middleware, has answered.
type Response struct {
	Status  int
	Header  http.Header
	Request *http.Request // as later middlewares have left it

	trace *Trace
}

// Trace counts the servers that one call has tried.
type Trace struct {
	tried *int32
}

// Traced returns a context whose calls the trace counts.
func Traced(ctx context.Context) (context.Context, *Trace) {
	tried := new(int32)
	hooks := &httptrace.ClientTrace{GetConn: func(address string) { atomic.AddInt32(tried, 1) }}
	return httptrace.WithClientTrace(ctx, hooks), &Trace{tried: tried}
}

// HasBody is false too for a gRPC call that fails at once, whose headers must end the stream.
func HasBody(r *Response) bool {
	return r.Status != http.StatusNoContent && r.Status != http.StatusNotModified && r.Header["Grpc-Status"] == nil &&
		r.Request.Method != http.MethodHead
}

// Streams reports whether Traefik's proxy would flush a response without a length at once. Traefik's
// own responses, which have no Date, are never flushed.
func Streams(r *Response) bool {
	return HasBody(r) && (r.Status < 300 || r.Header["Date"] != nil)
}

// Unanswered reports whether no backend has answered, so that another request may well fare better.
// A head that breaks off makes a 500.
func Unanswered(r *Response) bool {
	return r.Status == httpx.StatusCancelled || r.Status == http.StatusBadGateway || (r.Status >= 500 && r.Header["Date"] == nil)
}

// ProxyError reports whether an error may be Traefik's and not the backend's. The errors middleware
// gives one the headers of its page, which takes a second server. Where the service had no server to
// try, all that shows is a file's validator on one of Traefik's statuses.
func ProxyError(r *Response) bool {
	if r.Status < 400 || r.Header["Date"] == nil {
		return r.Status >= 400
	}
	if r.Status < httpx.StatusCancelled {
		return false
	}
	if r.trace == nil || atomic.LoadInt32(r.trace.tried) > 1 {
		return true
	}
	return r.Status <= http.StatusGatewayTimeout && r.Status != http.StatusNotImplemented && (r.Header["Etag"] != nil || r.Header["Last-Modified"] != nil)
}

// HasLateTrailers reports, once the body has ended, whether the backend sent trailers that it did not announce.
func HasLateTrailers(r *Response) bool {
	for name := range r.Header {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			return true
		}
	}
	return false
}
