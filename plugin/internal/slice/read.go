package slice

import (
	"errors"
	"io"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A slice that others are fetching, or that has just been evicted, is tried this often.
const maxTries = 4

var (
	// ErrFailed means that the backend did not send a slice.
	ErrFailed  = errors.New("the backend did not send a slice")
	errChanged = errors.New("the object changed between two slices")

	// A slice has one variant: its head has told the visitors apart.
	anybody = &request.Visitor{}
)

// reader reads part of a sliced object, and fetches the slices that are missing.
type reader struct {
	object *Object
	cache  *storage.Cache
	head   *memory.Entry
	at     int64
	end    int64

	current  *fill.Stream
	offer    *storage.Offer // where current comes from
	fetched  bool           // this reader has asked the backend for it
	failures int            // since the last byte
	ahead    int64          // the last slice that has been asked for
}

// Open returns part of an object, whose first chunk has been read. It also reports whether that took the backend.
func Open(o *Object, head *memory.Entry, offset, length int64) (*fill.Stream, bool, error) {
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
		purgeVersion(r.cache, r.head)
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
	r.offer, r.fetched = obtain(r, index, splitAt(offset, size))
	readAhead(r, index)
	if r.offer == nil {
		return ErrFailed
	}
	if r.offer.Entry == nil {
		// No fill is free, so this client gets what it wants of the slice and no more is fetched.
		r.fetched = true
		backend := &fetch.Object{Client: r.object.Request.HTTP.Context(), Entry: r.head, Size: r.head.Meta.Slicing.TotalSize, Fetch: r.object.Fetch}
		r.current = fetch.OpenRange(backend, r.at, length)
		return nil
	}
	source := &storage.Source{Copy: r.cache.Tier.Copy(r.offer.Entry, nil), Buffer: r.offer.Buffer, Growing: r.offer.Growing}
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
	for r.ahead < last && r.cache.Fills.Spare(s.MaxFills) {
		r.ahead++
		prefetch(r, r.ahead)
	}
}

// prefetch takes the lead before its goroutine starts, so that the reader cannot overtake it. A late
// one would fetch a slice that has been sent and purged since.
func prefetch(r *reader, index int64) {
	o, head := r.object, r.head
	if _, flight, leads := join(r.cache, keyOf(o, head, index)); leads {
		host.Go(func() { lead(o, head, flight, index, 0) })
	}
}

func closeSlice(r *reader) {
	if r.current != nil {
		r.current.Close()
		r.current = nil
	}
}

// obtain finds a slice, stored or under way, or else starts to fetch it and reports that.
// It returns nil if another's attempt came to nothing.
func obtain(r *reader, index, split int64) (*storage.Offer, bool) {
	offer, flight, leads := join(r.cache, keyOf(r.object, r.head, index))
	if leads {
		return lead(r.object, r.head, flight, index, split)
	}
	if offer == nil && flight.Decided.Wait(r.object.Request.HTTP.Context()) {
		offer = flight.Offer
	}
	return offer, false
}

// join returns a slice that the memory tier knows, or else its flight and whether the caller must lead it.
func join(c *storage.Cache, name string) (*storage.Offer, *storage.Flight, bool) {
	if offer := known(c, name); offer != nil {
		return offer, nil, false
	}
	flight, leads := storage.Join(c, name)
	if !leads {
		return nil, flight, false
	}
	// A fill may have ended between the first look and the join.
	if offer := known(c, name); offer != nil {
		storage.Decide(c, flight, offer)
		return offer, nil, false
	}
	return nil, flight, true
}

func known(c *storage.Cache, name string) *storage.Offer {
	if found := memory.Find(c.Tier, name, anybody, nil, host.Now()); found != nil {
		return &storage.Offer{Entry: found.Entry}
	}
	return nil
}

// lead asks the agent for a slice, or else starts to fetch it and reports that.
func lead(o *Object, head *memory.Entry, flight *storage.Flight, index, split int64) (*storage.Offer, bool) {
	c := o.Places.Cache
	a := &storage.Attempt{Cache: c, Fence: lease.NewFence(c.Link, host.Now()), Flight: flight}
	s := o.Request.Reader.Settings
	found := storage.LookUp(c, a.Fence, &storage.Query{Settings: s, Key: keyOf(o, head, index), Visitor: anybody, Claim: true, Wait: s.Lock.Timeout})
	if found.Copy != nil {
		c.ReleaseLater(a.Fence, found.Claim, false)
		offer := &storage.Offer{Entry: found.Copy.Entry, Growing: found.Outcome == wire.OutcomeFilling}
		storage.Share(a, offer)
		return offer, false
	}
	a.Claim = found.Claim
	if !storage.Take(c.Fills, o.Request.Reader.Settings.MaxFills) {
		storage.Dismiss(a)
		return &storage.Offer{}, true
	}
	f := startFill(o, a, head, index, split)
	host.Go(func() { fetchWanted(f) })
	return f.offer, true
}
