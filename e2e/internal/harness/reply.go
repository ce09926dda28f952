package harness

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
)

// Reply is what a client got. Its assertions chain, and may be used from any goroutine.
type Reply struct {
	Code            int
	Header, Trailer http.Header
	Text            string
	Interim         []Interim
	Err             error

	t       testing.TB
	backend *Backend
	request *http.Request
}

// Interim is a 1xx response.
type Interim struct {
	Code   int
	Header http.Header
}

func (r *Reply) failf(format string, args ...any) {
	r.t.Helper()
	r.t.Errorf("%s %s: %s\n\t[%d, Cache-Status: %s, X-LiteSpeed-Cache: %s]", r.request.Method, shorten(r.request.URL.RequestURI(), 200),
		fmt.Sprintf(format, args...), r.Code, r.Header.Get("Cache-Status"), r.Header.Get("X-LiteSpeed-Cache"))
}

func (r *Reply) check(holds bool, format string, args ...any) *Reply {
	r.t.Helper()
	if !holds {
		r.failf(format, args...)
	}
	return r
}

func (r *Reply) whole() *Reply {
	r.t.Helper()
	return r.check(r.Err == nil, "%v", r.Err)
}

// Says reports whether the cache's own member of Cache-Status has a parameter, such as "hit" or "fwd=stale".
func (r *Reply) Says(parameter string) bool {
	for member := range strings.SplitSeq(strings.Join(r.Header.Values("Cache-Status"), ","), ",") {
		fields := strings.Split(strings.ReplaceAll(member, " ", ""), ";")
		if fields[0] == "lscache" && slices.Contains(fields[1:], parameter) {
			return true
		}
	}
	return false
}

// CacheStatus asserts that the cache Says each of these.
func (r *Reply) CacheStatus(parameters ...string) *Reply {
	r.t.Helper()
	for _, parameter := range parameters {
		r.check(r.Says(parameter), "want %s in Cache-Status", parameter)
	}
	return r
}

// Hit asserts that the reply came from a stored entry.
func (r *Reply) Hit() *Reply {
	r.t.Helper()
	return r.CacheStatus("hit")
}

// Miss asserts that the reply came from the backend and is being stored.
func (r *Reply) Miss() *Reply {
	r.t.Helper()
	return r.CacheStatus("stored")
}

// Refused asserts that the reply came from the backend and is not stored, for this reason.
func (r *Reply) Refused(reason string) *Reply {
	r.t.Helper()
	return r.check(!r.Says("hit") && !r.Says("stored") && r.Says("detail="+reason), "want a refusal for %s", reason)
}

// Detail asserts a hit's tier (memory, disk or stale) or a miss's reason.
func (r *Reply) Detail(detail string) *Reply {
	r.t.Helper()
	return r.CacheStatus("detail=" + detail)
}

// LiteSpeed asserts X-LiteSpeed-Cache.
func (r *Reply) LiteSpeed(value string) *Reply {
	r.t.Helper()
	return r.Has("X-LiteSpeed-Cache: " + value)
}

// Status asserts the status code.
func (r *Reply) Status(want int) *Reply {
	r.t.Helper()
	return r.check(r.Code == want, "want status %d; the body is %q", want, shorten(r.Text, 200))
}

// Body asserts the whole body.
func (r *Reply) Body(want string) *Reply {
	r.t.Helper()
	return r.check(r.Text == want, "the body is %q (%d bytes), want %q (%d bytes)",
		shorten(r.Text, 300), len(r.Text), shorten(want, 300), len(want))
}

// Contains asserts that each part is in the body.
func (r *Reply) Contains(parts ...string) *Reply {
	r.t.Helper()
	for _, part := range parts {
		r.check(strings.Contains(r.Text, part), "want %q in the body %q", part, shorten(r.Text, 600))
	}
	return r
}

// Omits asserts that no part is in the body.
func (r *Reply) Omits(parts ...string) *Reply {
	r.t.Helper()
	for _, part := range parts {
		r.check(!strings.Contains(r.Text, part), "want no %q in the body %q", part, shorten(r.Text, 600))
	}
	return r
}

// Has asserts headers: "Name: value" must be one of the lines of that name, and a bare "Name" must be there.
func (r *Reply) Has(headers ...string) *Reply {
	r.t.Helper()
	for name, values := range parseHeaders(headers) {
		got := r.Header[name]
		r.check(got != nil, "want the header %s", name)
		for _, value := range values {
			r.check(got == nil || slices.Contains(got, value), "%s is %q, want %q", name, got, value)
		}
	}
	return r
}

// Lacks asserts that there are no headers of these names.
func (r *Reply) Lacks(names ...string) *Reply {
	r.t.Helper()
	for _, name := range names {
		r.check(r.Header.Values(name) == nil, "want no %s, got %q", name, r.Header.Values(name))
	}
	return r
}

// Fetches asserts how often the backend has been asked for this request's path, with any method or query.
func (r *Reply) Fetches(want int) *Reply {
	r.t.Helper()
	got := r.backend.Count(r.request.URL.Path)
	return r.check(got == want, "the backend had %d requests for this path, want %d", got, want)
}

// TotalFetches asserts how often the backend has been asked for anything.
func (r *Reply) TotalFetches(want int) *Reply {
	r.t.Helper()
	got := r.backend.Count("*")
	return r.check(got == want, "the backend had %d requests in all, want %d", got, want)
}

// shorten keeps both ends of a long text.
func shorten(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return text[:limit/2] + " […] " + text[len(text)-limit/2:]
}
