package service

import (
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/pin"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/store"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/upload"
)

// sendStep is how many bytes go out between two notes of a reader's progress.
const sendStep = 2 << 20

// Bodies returns the handler of GET /bodies/{id}/{encoding}.
func (c *Cache) Bodies() *http.ServeMux {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /bodies/{id}/{encoding}", c.serveBody)
	return mux
}

// span is the bytes that a request asks for. A length of -1 reaches the end.
type span struct{ offset, length int64 }

func parseSpan(query url.Values) (span, error) {
	s := span{length: -1}
	for name, target := range map[string]*int64{"offset": &s.offset, "length": &s.length} {
		if !query.Has(name) {
			continue
		}
		value, err := strconv.ParseUint(query.Get(name), 10, 62)
		if err != nil {
			return s, errors.New(name + " must be a number of bytes")
		}
		*target = int64(value)
	}
	return s, nil
}

// within fits the span to a body's size, where that is known, and reports whether it lies inside.
func (s *span) within(size int64) bool {
	if size < 0 {
		return true
	}
	if s.length < 0 {
		s.length = max(0, size-s.offset)
	}
	return s.offset+s.length <= size
}

func (c *Cache) serveBody(w http.ResponseWriter, r *http.Request) {
	wanted, err := parseSpan(r.URL.Query())
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	encoding := r.PathValue("encoding")
	if encoding == "identity" {
		encoding = ""
		if running := c.uploads.Open(r.PathValue("id")); running != nil {
			defer running.Release()
			if running.Broken.Load() && wanted.offset >= running.Written() {
				http.Error(w, "the backend broke off", http.StatusGone)
			} else if start(w, r, &wanted, running.Size()) {
				reader := c.hold(w, running.File())
				defer reader.Release()
				follow(r.Context(), w, reader, running, wanted)
			}
			return
		}
	}
	id, err := store.ParseID(r.PathValue("id"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	file, size, err := c.store.OpenBody(id, encoding)
	if errors.Is(err, store.ErrLoading) {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	if err != nil {
		http.Error(w, "no such body", http.StatusNotFound)
		return
	}
	defer file.Close()
	if start(w, r, &wanted, size) {
		reader := c.hold(w, file)
		defer reader.Release()
		send(w, reader, file, wanted.offset, wanted.length)
	}
}

// hold lets the reply be cut off if its file is deleted and takes too much of the disk.
func (c *Cache) hold(w http.ResponseWriter, file *os.File) *pin.Reader {
	// This fails only on a connection that is closed already.
	return c.pins.Hold(file, func() { _ = http.NewResponseController(w).SetWriteDeadline(time.Unix(1, 0)) })
}

// start sends the head, and reports whether a body is to follow.
func start(w http.ResponseWriter, r *http.Request, wanted *span, size int64) bool {
	if !wanted.within(size) {
		http.Error(w, "the body does not have those bytes", http.StatusNotFound)
		return false
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	if wanted.length >= 0 {
		w.Header().Set("Content-Length", strconv.FormatInt(wanted.length, 10))
	}
	// Once the head is out, net/http passes the file to the connection without reading from it first.
	flush(w)
	return r.Method != http.MethodHead
}

func flush(w http.ResponseWriter) {
	if http.NewResponseController(w).Flush() != nil {
		panic(http.ErrAbortHandler)
	}
}

func send(w http.ResponseWriter, reader *pin.Reader, source io.ReaderAt, offset, length int64) {
	for end := offset + length; offset < end; offset += sendStep {
		section := io.NewSectionReader(source, offset, min(sendStep, end-offset))
		if n, err := io.Copy(w, section); err != nil || n != section.Size() {
			panic(http.ErrAbortHandler)
		}
		reader.Moved()
	}
}

// follow sends a body as it grows, and aborts the reply after the last byte of one that stays short.
func follow(ctx context.Context, w http.ResponseWriter, reader *pin.Reader, running *upload.Upload, wanted span) {
	offset, end := wanted.offset, int64(math.MaxInt64)
	if wanted.length >= 0 {
		end = offset + wanted.length
	}
	for offset < end {
		section, err := running.Next(ctx, offset)
		if errors.Is(err, io.EOF) && wanted.length < 0 && offset == running.Size() {
			return
		}
		if err != nil {
			panic(http.ErrAbortHandler)
		}
		source, position, available := section.Outer()
		available = min(available, end-offset)
		send(w, reader, source, position, available)
		flush(w)
		offset += available
	}
}
