package request

import (
	"bytes"
	"io"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// WithKnownLength returns a request like one of unknown length, but without a body if it has none.
// Over HTTP/3 even a plain GET has an unknown length, until its stream is read.
func WithKnownLength(req *http.Request) *http.Request {
	if req.ProtoMajor < 3 || (req.Method != http.MethodGet && req.Method != http.MethodHead) {
		return req
	}
	first := make([]byte, 1)
	n, err := io.ReadFull(req.Body, first)
	if err != io.EOF {
		return withBodyAfter(req, first[:n])
	}
	known := req.WithContext(req.Context())
	known.ContentLength = 0
	known.Body = http.NoBody
	return known
}

// withBodyAfter puts back the start of a body that has been read.
func withBodyAfter(req *http.Request, start []byte) *http.Request {
	whole := req.WithContext(req.Context())
	whole.Body = io.NopCloser(io.MultiReader(bytes.NewReader(start), req.Body))
	return whole
}

// endingOnce returns a body that is not read again once it has ended. Go's proxy looks for bytes past the
// length, and cuts the response if the HTTP/1 server has closed the body by then, as it does to send a head.
func endingOnce(req *http.Request) io.ReadCloser {
	if req.ProtoMajor != 1 || req.Body == nil {
		return req.Body
	}
	return io.NopCloser(io.MultiReader(req.Body))
}

func keyedOnBody(rule *config.Rule) bool {
	if rule == nil {
		return false
	}
	for _, part := range rule.Key {
		if part.Kind == "body" {
			return true
		}
	}
	return false
}

// readBody reports whether the body is small enough for a key. If not, the backend still gets all of it.
func readBody(r *Request) bool {
	req, limit := r.HTTP, r.Reader.Settings.MaxRequestBody
	if req.ContentLength > limit || IsGRPC(req) {
		return false
	}
	if req.Body == nil {
		r.body = []byte{}
		return true
	}
	start, err := io.ReadAll(io.LimitReader(req.Body, limit+1))
	if err != nil || int64(len(start)) > limit {
		r.HTTP = withBodyAfter(req, start)
		return false
	}
	r.body = start
	return true
}

// IsGRPC reports a call whose body may go on while its response comes.
func IsGRPC(req *http.Request) bool {
	return strings.HasPrefix(req.Header.Get("Content-Type"), "application/grpc")
}
