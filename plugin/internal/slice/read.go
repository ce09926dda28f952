// Package slice reads a large object that is kept in parts, and has those fetched as visitors ask for them.
//
// A sliced object is a head entry without a body, and one entry for each slice that has been asked for.
// The head alone is judged, expires and is revalidated. Its random version is part of every slice's
// key, so slices of two versions cannot meet, and none can be reached once the head is gone.
package slice

import (
	"errors"
	"io"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// Object is one request's way to the slices of its URL.
type Object struct {
	Request *request.Request
	Places  *storage.Places
	Backend *fetch.Backend
}

// A slice that others are fetching, or that has just been evicted, is tried this often.
const maxTries = 4

var (
	// ErrFailed means that the backend did not send a slice.
	ErrFailed  = errors.New("the backend did not send a slice")
	errChanged = errors.New("the object changed between two slices")
)

// reader reads part of a sliced object, and fetches the slices that are missing.
type reader struct {
	object *Object
	cache  *storage.Cache
	head   *memory.Entry
	at     int64
	end    int64

	current  *fill.Stream
	offer    *fetch.Offer // where current comes from
	lock     *fetch.Lock  // under which that is being fetched; may be nil
	fetched  bool         // this reader has asked the backend for it
	failures int          // since the last byte
	ahead    int64        // the last slice that has been asked for
}

// Open returns part of an object, whose first chunk has been read. It also reports whether that took the backend.
func Open(o *Object, head *memory.Entry, offset, length int64) (*fill.Stream, bool, error) {
	request.SenderOf(o.Request) // before the read-ahead has the request
	r := &reader{object: o, cache: o.Places.Cache, head: head, at: offset, end: offset + length}
	part, err := fill.Primed(&fill.Stream{Next: func() ([]byte, error) { return next(r) }, Close: func() { closeSlice(r) }})
	return part, r.fetched, err
}

func next(r *reader) ([]byte, error) {
	for r.at < r.end {
		chunk, err := read(r)
		if err == nil {
			r.at += int64(len(chunk))
			r.failures = 0
			return chunk, nil
		}
		closeSlice(r)
		if !errors.Is(err, io.EOF) {
			if err = hopeless(r, err); err != nil {
				return nil, err
			}
		}
	}
	// The last slice is stored by the time its stream ends.
	if r.current != nil {
		_, _ = r.current.Next()
	}
	return nil, io.EOF
}

// hopeless returns nil if the slice is worth another try.
func hopeless(r *reader, cause error) error {
	r.failures++
	left := r.object.Request.HTTP.Context().Err()
	switch {
	case left != nil:
		return left
	case r.offer != nil && r.offer.Changed != nil && r.offer.Changed.Fired():
		return errChanged
	case errors.Is(cause, fetch.ErrChanged):
		fetch.PurgeVersion(r.cache, r.head)
		return errChanged
	case r.failures == maxTries || (r.fetched && (r.offer.Entry == nil || errors.Is(cause, fill.ErrBroken))):
		return ErrFailed
	}
	return nil
}

func read(r *reader) ([]byte, error) {
	if r.current == nil {
		if err := openSlice(r); err != nil {
			return nil, err
		}
	}
	return r.current.Next()
}

func openSlice(r *reader) error {
	size := r.head.Meta.Slicing.SliceSize
	index, offset := r.at/size, r.at%size
	length := smaller(size-offset, r.end-r.at)
	obtain(r, index, fetch.SplitAt(offset, size))
	readAhead(r, index)
	if r.offer == nil {
		return ErrFailed
	}
	if r.offer.Entry == nil {
		// No fill is free, so this client gets what it wants of the slice and no more is fetched.
		r.fetched = true
		backend := &fetch.Object{Client: r.object.Request.HTTP.Context(), Entry: r.head, Size: r.head.Meta.Slicing.TotalSize, Fetch: fetch.RangesFor(r.object.Backend, r.object.Request)}
		r.current = fetch.OpenRange(backend, r.at, length)
		return nil
	}
	source := &storage.Source{Copy: r.cache.Tier.Copy(r.offer.Entry, nil), Buffer: r.offer.Buffer, Growing: r.offer.Growing}
	if lock := r.lock; lock != nil && !r.fetched {
		source.Patience = fetch.StallPatience(r.object.Backend)
		source.GivesUp = func(silence time.Duration) bool { return fetch.GivesUpOn(r.object.Backend, lock, silence) }
	}
	if r.offer.Tail != nil && offset >= r.offer.Split {
		source.Buffer = r.offer.Tail
		offset -= r.offer.Split
	}
	part, err := storage.OpenBody(r.object.Places, r.object.Request, source, offset, length)
	r.current = part
	return err
}

// readAhead stays within the range that the client has asked for.
func readAhead(r *reader, index int64) {
	s := r.object.Request.Reader.Settings
	last := smaller(index+int64(s.SliceReadAhead), (r.end-1)/r.head.Meta.Slicing.SliceSize)
	if r.ahead < index {
		r.ahead = index
	}
	for r.ahead < last && fetch.HasSpareFills(r.object.Backend) {
		r.ahead++
		prefetch(r, r.ahead)
	}
}

func closeSlice(r *reader) {
	if r.current != nil {
		r.current.Close()
		r.current = nil
	}
}

func smaller(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
