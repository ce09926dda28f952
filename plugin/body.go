package plugin

import (
	"errors"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// openBody returns part of an answer's body; with a negative length, all from the offset on. Unless the
// body is the client's own response, its first chunk has been read, so that a failure can still be
// made good.
func openBody(h *handler, x *exchange, a *answer, offset, length int64) (*stream.Stream, error) {
	c := a.copy
	switch {
	case a.buffer != nil || a.growing:
		return openFill(h, x, a, offset, length)
	case c.Entry.Meta.Slicing != nil:
		return openSlices(h, x, a, offset, length)
	case c.Data != nil:
		return stream.Of(c.Data[offset : offset+length]), nil
	}
	return openStored(h, c, offset, length, !c.Entry.Meta.Part && keepsInMemory(ruleOf(x, c.Entry)))
}

func openFill(h *handler, x *exchange, a *answer, offset, length int64) (*stream.Stream, error) {
	var body *stream.Stream
	var err error
	if a.growing {
		body, err = h.store.Growing(x.req.Context(), a.copy.Entry.Meta.ID, offset, length, h.settings.Lock.Age)
	} else {
		body, err = a.buffer.Open(x.req.Context(), offset, length)
	}
	own := a.hold != nil
	a.letGo()
	if err != nil || own {
		return body, err
	}
	return stream.Primed(body)
}

func openStored(h *handler, c *memory.Copy, offset, length int64, mayPromote bool) (*stream.Stream, error) {
	if !c.Entry.Backed {
		return nil, rpc.ErrNoBody
	}
	body, err := stream.Open(h.store, c.Entry.Meta.ID, c.Body, offset, length, func(cause error) { discard(h, c.Entry, cause) })
	if err != nil {
		return nil, err
	}
	if mayPromote && length == c.Body.Size && memory.Wants(h.tier, c.Entry, c.Body) {
		return promote(h, c, body)
	}
	return stream.Primed(body)
}

func promote(h *handler, c *memory.Copy, body *stream.Stream) (*stream.Stream, error) {
	data, err := stream.ReadAll(body, c.Body.Size, c.Body.Size)
	if err != nil {
		return nil, err
	}
	h.tier.Promote(c.Entry, c.Body, data)
	return stream.Of(data), nil
}

// discard forgets an entry whose body could not be read. The agent keeps it unless it is at fault.
func discard(h *handler, entry *memory.Entry, cause error) {
	if errors.Is(cause, stream.ErrDamaged) {
		logs.Errorf("the stored body of %.200q is damaged and has been dropped", entry.Meta.Subject.URL)
	}
	if errors.Is(cause, stream.ErrDamaged) || errors.Is(cause, rpc.ErrNoBody) {
		h.cache.Drop(entry, false)
	} else {
		h.tier.Remove(entry)
	}
}

// unreadable returns the outcome for a body that could not be opened.
func unreadable(x *exchange, a *answer, cause error) int {
	switch {
	case x.req.Context().Err() != nil:
		return sent
	case errors.Is(cause, errSliceFailed):
		return outOfReach
	case fromBackend(a.account) && a.copy.Entry.Meta.Slicing == nil:
		return broken
	}
	return again
}
