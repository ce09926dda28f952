package plugin

import (
	"errors"
	"io"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

var (
	errSliceFailed  = errors.New("the backend did not send a slice")
	errSliceChanged = errors.New("the object changed between two slices")

	// A slice has one variant: its head has told the visitors apart.
	anybody = &key.Visitor{}
)

// sliceReader reads part of a sliced object, and fetches the slices that are missing.
type sliceReader struct {
	h    *handler
	x    *exchange
	head *memory.Entry
	at   int64
	end  int64

	current  *stream.Stream
	offer    *cache.Offer // where current comes from
	fetched  bool         // this reader has asked the backend for it
	failures int          // since the last byte
	ahead    int64        // the last slice that has been asked for
}

func openSlices(h *handler, x *exchange, a *answer, offset, length int64) (*stream.Stream, error) {
	own := *x
	r := &sliceReader{h: h, x: &own, head: a.copy.Entry, at: offset, end: offset + length}
	body, err := stream.Primed(&stream.Stream{Next: func() ([]byte, error) { return r.next() }, Close: func() { r.close() }})
	if err == nil && r.fetched && a.account.result == "hit" {
		a.account = &account{result: "miss", fwd: "partial", reason: reason.Cold}
	}
	return body, err
}

func (r *sliceReader) next() ([]byte, error) {
	for r.at < r.end {
		chunk, err := r.read()
		if err == nil {
			r.at += int64(len(chunk))
			r.failures = 0
			return chunk, nil
		}
		r.close()
		if !errors.Is(err, io.EOF) {
			if err = r.hopeless(); err != nil {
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

// hopeless returns nil if the slice is worth another try, as when it was evicted a moment ago.
func (r *sliceReader) hopeless() error {
	r.failures++
	switch {
	case r.x.req.Context().Err() != nil:
		return r.x.req.Context().Err()
	case r.offer != nil && r.offer.Changed != nil && r.offer.Changed.Fired():
		return errSliceChanged
	case r.fetched || r.failures == maxAttempts:
		return errSliceFailed
	}
	return nil
}

func (r *sliceReader) read() ([]byte, error) {
	if r.current == nil {
		if err := r.open(); err != nil {
			return nil, err
		}
	}
	return r.current.Next()
}

func (r *sliceReader) open() error {
	h, size := r.h, r.head.Meta.Slicing.SliceSize
	index, offset := r.at/size, r.at%size
	length := smaller(size-offset, r.end-r.at)
	r.offer, r.fetched = obtainSlice(h, r.x, r.head, index, splitAt(offset, size))
	r.readAhead(index)
	if r.offer == nil {
		return errSliceFailed
	}
	a := &answer{copy: h.tier.Copy(r.offer.Entry, nil), buffer: r.offer.Buffer, growing: r.offer.Growing}
	if r.offer.Tail != nil && offset >= r.offer.Split {
		a.buffer = r.offer.Tail
		offset -= r.offer.Split
	}
	body, err := openBody(h, r.x, a, offset, length)
	r.current = body
	return err
}

// readAhead stays within the range that the client has asked for.
func (r *sliceReader) readAhead(index int64) {
	last := smaller(index+int64(r.h.settings.SliceReadAhead), (r.end-1)/r.head.Meta.Slicing.SliceSize)
	if r.ahead < index {
		r.ahead = index
	}
	for r.ahead < last && r.h.cache.Fills.Spare(r.h.settings.MaxFills) {
		r.ahead++
		r.prefetch(r.ahead)
	}
}

// prefetch takes the lead before its goroutine starts, so that the reader cannot overtake it. A late
// one would fetch a slice that has been sent and purged since.
func (r *sliceReader) prefetch(index int64) {
	if _, flight, leads := joinSlice(r.h, sliceKey(r.head, index)); leads {
		spawn.Go(func() { leadSlice(r.h, r.x, r.head, flight, index, 0) })
	}
}

func (r *sliceReader) close() {
	if r.current != nil {
		r.current.Close()
		r.current = nil
	}
}

// obtainSlice finds a slice, stored or under way, or else starts to fetch it and reports that.
// It returns nil if another's attempt came to nothing.
func obtainSlice(h *handler, x *exchange, head *memory.Entry, index, split int64) (*cache.Offer, bool) {
	offer, flight, leads := joinSlice(h, sliceKey(head, index))
	if leads {
		return leadSlice(h, x, head, flight, index, split)
	}
	if offer == nil && flight.Decided.Wait(x.req.Context()) {
		offer = flight.Offer
	}
	return offer, false
}

// joinSlice returns a slice that the memory tier knows, or else its flight and whether the caller must lead it.
func joinSlice(h *handler, name string) (*cache.Offer, *cache.Flight, bool) {
	if offer := knownSlice(h, name); offer != nil {
		return offer, nil, false
	}
	flight, leads := h.cache.Join(name)
	if !leads {
		return nil, flight, false
	}
	// A fill may have ended between the first look and the join.
	if offer := knownSlice(h, name); offer != nil {
		h.cache.Decide(flight, offer)
		return offer, nil, false
	}
	return nil, flight, true
}

func knownSlice(h *handler, name string) *cache.Offer {
	if c := memory.Find(h.tier, name, anybody, nil, clock.Now()); c != nil {
		return &cache.Offer{Entry: c.Entry}
	}
	return nil
}

// leadSlice asks the agent for a slice, or else starts to fetch it and reports that.
func leadSlice(h *handler, x *exchange, head *memory.Entry, flight *cache.Flight, index, split int64) (*cache.Offer, bool) {
	t := &turn{fence: link.NewFence(h.cache.Link, clock.Now()), flight: flight}
	found := h.cache.Lookup(t.fence, &cache.Query{Key: sliceKey(head, index), Visitor: anybody, Claim: true, Wait: h.settings.Lock.Timeout})
	if found.Copy != nil {
		h.cache.ReleaseLater(t.fence, found.Claim, false)
		offer := &cache.Offer{Entry: found.Copy.Entry, Growing: found.Outcome == wire.OutcomeFilling}
		h.cache.Decide(flight, offer)
		return offer, false
	}
	t.claim = found.Claim
	s := newSliceFill(h, x, t, head, index, split)
	spawn.Go(func() { s.fetchWanted() })
	return s.offer, true
}
