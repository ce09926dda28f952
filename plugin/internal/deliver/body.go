package deliver

import (
	"bufio"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// When a body is flushed. The interpreter hides a Flush method from Traefik's proxy, so these stand in
// for what the proxy would do.
const (
	FlushNever  = iota
	FlushPaused // after each part but the last: the body has a length, and comes at the backend's pace
	FlushAlways // after the head too: the backend streams
)

// Write sends part of a body.
func Write(rw http.ResponseWriter, data []byte, flushing int) (int, error) {
	n, err := rw.Write(data)
	if flushing != FlushNever && err == nil {
		Flush(rw)
	}
	return n, err
}

// Flush sends what has been written.
func Flush(rw http.ResponseWriter) {
	_ = http.NewResponseController(rw).Flush()
}

// StreamRanges writes the body of a 206. first has its first range, and open is called for any other.
// It closes the streams.
func StreamRanges(rw http.ResponseWriter, partial *httpx.Partial, flushing int, first *fill.Stream, open func(offset, length int64) (*fill.Stream, error)) error {
	write := func(data []byte) error {
		_, err := rw.Write(data)
		return err
	}
	err := httpx.WriteRanges(partial, write, func(offset, length int64) error {
		part := first
		first = nil
		if part != nil {
			return Stream(rw, part, length, flushing)
		}
		part, openErr := open(offset, length)
		if openErr != nil {
			return openErr
		}
		return Stream(rw, part, length, flushing)
	})
	if first != nil {
		first.Close()
	}
	return err
}

// Stream writes a body of this length, or -1, and closes it. After an error the caller must abort the response.
func Stream(rw http.ResponseWriter, body *fill.Stream, remaining int64, flushing int) error {
	if flushing == FlushAlways {
		Flush(rw)
	}
	chunk, err := body.Next()
	for err == nil {
		// A fill holds back its last byte until it is stored, which is no pause of the backend's.
		if remaining -= int64(len(chunk)); remaining == 0 || remaining == 1 {
			flushing = FlushNever
		}
		if _, err = Write(rw, chunk, flushing); err == nil {
			chunk, err = body.Next()
		}
	}
	body.Close()
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// Interim sends a 1xx on, and keeps its fields out of the final response.
func Interim(rw http.ResponseWriter, status int, fields http.Header) {
	header := rw.Header()
	earlier, interim := header.Clone(), fields.Clone()
	policy.ForClient(interim)
	addHeader(header, interim)
	rw.WriteHeader(status)
	for name := range header {
		delete(header, name)
	}
	addHeader(header, earlier)
}

// Trailers sends on those that the backend did not announce.
func Trailers(rw http.ResponseWriter, backend http.Header) {
	for name, values := range backend {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			rw.Header()[name] = values
		}
	}
}

// Hijack hands over the connection, for a WebSocket or another upgrade.
func Hijack(rw http.ResponseWriter) (net.Conn, *bufio.ReadWriter, error) {
	conn, buffered, err := http.NewResponseController(rw).Hijack()
	return conn, buffered, err
}

// FlushingOf is for a body that is coming. Errors are not flushed: a retry in front would have sent their head.
func FlushingOf(status int, length int64) int {
	switch {
	case length < 0:
		return FlushAlways
	case status < http.StatusMultipleChoices:
		return FlushPaused
	}
	return FlushNever
}
