package fill

import (
	"context"
	"io"
	"math"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

type reader struct {
	buffer  *Buffer
	ctx     context.Context
	catchUp *Stream // bytes that have left the window
	at      *position
	stuckAt int64  // where the agent last failed it
	block   []byte // for bytes from the spill
}

// position is guarded by the buffer's lock.
type position struct {
	offset int64
	end    int64
	joined int64 // the window's base then; no spill has earlier bytes for it
	cut    bool
	pin    *pin // not nil from when it falls behind the window until it leaves the agent again
}

// pin is a read from the agent that is opened before its reader asks. The agent keeps the bytes for
// an open read, also when the entry is purged or was never stored.
type pin struct {
	opened chan struct{}
	stream *Stream // nil if that failed, or the reader has taken it
}

// Open returns a stream that follows the body as it grows. A negative length reads to the end.
// An open stream counts as a reader, and holds its place in the window, even if it is never read.
func (b *Buffer) Open(ctx context.Context, offset, length int64) (*Stream, error) {
	r := &reader{buffer: b, ctx: ctx, stuckAt: -1, at: &position{offset: offset, end: offset + length}}
	if length < 0 {
		r.at.end = math.MaxInt64
	}
	if !join(b, r.at) {
		return nil, ErrBehind
	}
	stop := host.OnDone(ctx, func() { b.wake() })
	end := func() {
		stop()
		leave(r)
	}
	return &Stream{Next: func() ([]byte, error) { return nextChunk(r) }, Close: end}, nil
}

// Reserve holds the start of a new buffer for a reader that is yet to come, until the result is called.
func Reserve(b *Buffer) func() {
	r := new(reader)
	r.buffer = b
	r.at = new(position)
	r.at.end = math.MaxInt64
	join(b, r.at)
	return func() { leave(r) }
}

func join(b *Buffer, p *position) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.offset < b.base && b.spooled < b.base {
		return false
	}
	p.joined = b.base
	b.readers = append(b.readers, p)
	return true
}

// Await waits until the byte at an offset is written or the body has ended. It returns false if ctx ends first.
func (b *Buffer) Await(ctx context.Context, offset int64) bool {
	stop := host.OnDone(ctx, func() { b.wake() })
	b.mu.Lock()
	for b.size <= offset && !b.sealed && !b.broken && ctx.Err() == nil {
		awaitBytes(b)
	}
	reached := b.size > offset || b.sealed
	b.mu.Unlock()
	stop()
	return reached
}

// Length returns the body's final length, or -1 while that is unknown.
func (b *Buffer) Length() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sealed {
		return b.size
	}
	return b.Expected
}

// awaitBytes tells the writer that it holds somebody up.
func awaitBytes(b *Buffer) {
	if !b.starved && !b.spooling {
		b.changed.Broadcast()
	}
	b.starved = true
	b.changed.Wait()
}

func nextChunk(r *reader) ([]byte, error) {
	for {
		if r.catchUp != nil {
			if chunk := fromAgent(r); chunk != nil {
				return chunk, nil
			}
		}
		chunk, behind, err := fromWindow(r)
		if !behind {
			return chunk, err
		}
		if chunk, err = r.fromSpill(); chunk != nil || err != nil {
			return chunk, err
		}
		if err = r.switchToAgent(); err != nil {
			return nil, err
		}
	}
}

// fromAgent returns nil once the agent has no more, for whatever reason.
func fromAgent(r *reader) []byte {
	chunk, err := r.catchUp.Next()
	b := r.buffer
	b.mu.Lock()
	r.at.offset += int64(len(chunk))
	done := err != nil || r.at.offset >= b.spooled
	if done {
		r.at.pin = nil
	}
	if !b.spooling {
		b.changed.Broadcast()
	}
	b.mu.Unlock()
	if done {
		chunk = append([]byte(nil), chunk...)
		r.catchUp.Close()
		r.catchUp = nil
	}
	return chunk
}

func (r *reader) switchToAgent() error {
	b := r.buffer
	b.mu.Lock()
	offset, length, pinned, spooled := r.at.offset, lengthAtAgent(b, r.at), r.at.pin, b.spooled
	if pinned == nil {
		r.at.pin = &pin{}
	}
	b.mu.Unlock()
	if pinned != nil {
		r.catchUp = takePin(pinned)
	}
	if r.catchUp != nil {
		return nil
	}
	if offset >= spooled || offset == r.stuckAt {
		return ErrBehind
	}
	r.stuckAt = offset
	return agentclient.AwaitAgent(r.ctx, func() error {
		opened, err := b.reread(offset, length)
		r.catchUp = opened
		return err
	})
}

// lengthAtAgent reaches to the reader's end, but leaves the last byte to the window, which holds it back.
func lengthAtAgent(b *Buffer, p *position) int64 {
	if b.Expected >= 0 {
		return smaller(p.end, b.Expected-1) - p.offset
	}
	if p.end == math.MaxInt64 {
		return -1
	}
	return p.end - p.offset
}

// pinAtAgent needs the buffer's lock.
func pinAtAgent(b *Buffer, p *position) {
	offset, length, pinned := p.offset, lengthAtAgent(b, p), &pin{opened: make(chan struct{})}
	p.pin = pinned
	host.Go(func() {
		defer func() { close(pinned.opened) }()
		pinned.stream, _ = b.reread(offset, length)
	})
}

func takePin(p *pin) *Stream {
	if p.opened != nil {
		<-p.opened
	}
	taken := p.stream
	p.stream = nil
	return taken
}

func dropPin(p *pin) {
	if unread := takePin(p); unread != nil {
		unread.Close()
	}
}

// fromWindow returns the next chunk, or else reports that it has left the window.
func fromWindow(r *reader) ([]byte, bool, error) {
	b := r.buffer
	b.mu.Lock()
	defer b.mu.Unlock()
	for r.at.offset < r.at.end && r.at.offset >= visible(b) && !b.released && !b.broken && !r.at.cut && r.ctx.Err() == nil {
		awaitBytes(b)
	}
	end := visible(b)
	if r.at.end < end {
		end = r.at.end
	}
	switch {
	case r.ctx.Err() != nil:
		return nil, false, r.ctx.Err()
	case r.at.offset >= r.at.end:
		return nil, false, io.EOF
	case r.at.cut:
		return nil, false, ErrBehind
	case r.at.offset < b.base:
		return nil, true, nil
	case r.at.offset < end:
		return take(r, end), false, nil
	case b.broken && b.heldUp:
		return nil, false, ErrBehind
	case b.broken:
		return nil, false, ErrBroken
	}
	return nil, false, io.EOF
}

func take(r *reader, end int64) []byte {
	b := r.buffer
	chunk := chunkAt(b, r.at.offset, end)
	r.at.offset += int64(len(chunk))
	if b.size > b.keep && !b.spooling {
		b.changed.Broadcast()
	}
	return chunk
}

// visible holds back the last byte, with which a client would take the response as complete.
func visible(b *Buffer) int64 {
	if b.size == b.Expected && b.size > 0 && !b.released {
		return b.size - 1
	}
	return b.size
}

func smaller(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}

func leave(r *reader) {
	if r.catchUp != nil {
		r.catchUp.Close()
	}
	b := r.buffer
	b.mu.Lock()
	for i, other := range b.readers {
		if other == r.at {
			b.readers[i] = b.readers[len(b.readers)-1]
			b.readers = b.readers[:len(b.readers)-1]
			break
		}
	}
	idle, pinned := len(b.readers) == 0 && !b.sealed && !b.broken, r.at.pin
	tidy(b)
	b.changed.Broadcast()
	b.mu.Unlock()
	if pinned != nil {
		host.Go(func() { dropPin(pinned) })
	}
	if idle && b.OnIdle != nil {
		b.OnIdle()
	}
}
