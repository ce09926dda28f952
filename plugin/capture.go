package plugin

import (
	"bufio"
	"errors"
	"net"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Where the backend's body goes.
const (
	undecided = 0
	passing   = 1 // straight to the client
	buffering = 2 // to a filling or a slice
	skipping  = 3 // nowhere
)

// An unwanted body is read this far, which keeps the backend's connection usable.
const maxSkipped = 64 << 10

var errUnwanted = errors.New("lscache: the rest of the response is not needed")

// Header is the client's own once the response passes through, so that trailers reach it.
func (f *fetch) Header() http.Header {
	return f.header
}

func (f *fetch) WriteHeader(status int) {
	switch {
	case f.status != 0:
		// Traefik's fast proxy reports a broken body by writing an error into the same response.
		f.failed = true
	case status < 200 && status != http.StatusSwitchingProtocols:
		passInterim(f, status)
	default:
		f.status = status
		if !f.refusedBefore || !passesAgain(f) {
			judge(f)
		}
	}
}

func (f *fetch) Write(data []byte) (int, error) {
	if f.mode != passing || f.failed || f.flushes {
		return writeSlowly(f, data)
	}
	return f.x.rw.Write(data)
}

func writeSlowly(f *fetch, data []byte) (int, error) {
	if f.status == 0 {
		f.WriteHeader(http.StatusOK)
	}
	if f.mode != passing || f.failed {
		return takeBody(f, data)
	}
	n, err := f.x.rw.Write(data)
	if f.flushes {
		flush(f.x.rw)
	}
	return n, err
}

func takeBody(f *fetch, data []byte) (int, error) {
	madeProgress(f)
	var err error
	switch {
	case f.mode == buffering && !f.failed:
		err = f.take(data)
	case f.skipped > maxSkipped:
		err = errUnwanted
	default:
		f.skipped += len(data)
	}
	if err != nil {
		return 0, err
	}
	return len(data), nil
}

// Hijack serves WebSockets and other upgrades.
func (f *fetch) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !f.attached {
		return nil, nil, http.ErrNotSupported
	}
	conn, buffered, err := http.NewResponseController(f.x.rw).Hijack()
	if err == nil {
		f.mode = passing
		f.h.cache.End(f.t.flight)
		countResult(f.h, f.x, &account{result: "bypass", reason: f.x.refusal}, 0)
		// Traefik writes the 101 itself, from this header.
		f.header = f.x.rw.Header()
	}
	return conn, buffered, err
}

// flush stands in for the proxy's own flushes, since the interpreter hides a Flush method from it.
func flush(rw http.ResponseWriter) {
	_ = http.NewResponseController(rw).Flush()
}

// passInterim sends a 1xx on, and keeps its fields out of the final response.
func passInterim(f *fetch, status int) {
	if !f.attached {
		return
	}
	header := f.x.rw.Header()
	earlier := header.Clone()
	interim := f.header.Clone()
	policy.ForClient(interim)
	for name, values := range interim {
		memory.AddField(header, name, values)
	}
	f.x.rw.WriteHeader(status)
	for name := range header {
		delete(header, name)
	}
	for name, values := range earlier {
		header[name] = values
	}
}

// passOn sends the response on as it comes.
func passOn(f *fetch, a *account) {
	x, header := f.x, f.x.rw.Header()
	policy.ForClient(f.header)
	for name, values := range f.header {
		if len(header[name]) == 0 {
			header[name] = values
		} else {
			memory.AddField(header, name, values)
		}
	}
	labelForwarded(x, header, a)
	if f.h.settings.Debug {
		labelKey(x, header, nil)
	}
	cache.Count(f.h.cache, a.result, "", a.reason, 0, x.req)
	f.header = header
	f.mode = passing
	f.flushes = len(header["Content-Length"]) == 0 && hasBody(f)
	x.rw.WriteHeader(f.status)
	if f.flushes {
		flush(x.rw)
	}
	if f.cancel != nil {
		endWithClient(f)
	}
}

// hasBody is false too for a gRPC call that fails at once, whose headers must end the stream.
func hasBody(f *fetch) bool {
	return f.status != http.StatusNoContent && f.status != http.StatusNotModified && f.header["Grpc-Status"] == nil &&
		(f.whole || f.x.req.Method != http.MethodHead)
}

func endWithClient(f *fetch) {
	f.mu.Lock()
	f.passing = true
	left := f.clientLeft
	f.mu.Unlock()
	if left {
		f.cancel()
	}
}

// lateTrailers returns the trailers that the backend sent without announcing them.
func lateTrailers(f *fetch) http.Header {
	trailers := http.Header{}
	for name, values := range f.header {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			trailers[name] = values
		}
	}
	return trailers
}

func passLateTrailers(f *fetch) {
	for name, values := range lateTrailers(f) {
		f.x.rw.Header()[name] = values
	}
}
