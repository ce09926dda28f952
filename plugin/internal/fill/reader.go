package fill

import (
	"context"
	"errors"
	"io"
	"math"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

type reader struct {
	buffer  *Buffer
	ctx     context.Context
	catchUp *stream.Stream // bytes that have left the window
	at      *position
}

// position is guarded by the buffer's lock.
type position struct {
	offset int64
	end    int64
	cut    bool
}

// Open returns a stream that follows the body as it grows. A negative length reads to the end.
// An open stream counts as a reader, and holds its place in the window, even if it is never read.
func (b *Buffer) Open(ctx context.Context, offset, length int64) (*stream.Stream, error) {
	r := &reader{buffer: b, ctx: ctx, at: &position{offset: offset, end: offset + length}}
	if length < 0 {
		r.at.end = math.MaxInt64
	}
	if !b.join(r.at) {
		return nil, ErrBehind
	}
	stop := spawn.OnDone(ctx, func() { b.wake() })
	leave := func() {
		stop()
		r.close()
	}
	return &stream.Stream{Next: func() ([]byte, error) { return nextChunk(r) }, Close: leave}, nil
}

func (b *Buffer) join(p *position) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if p.offset < b.base && b.spooled < b.base {
		return false
	}
	b.readers = append(b.readers, p)
	return true
}

// Await waits until the byte at an offset is written or the body has ended. It returns false if ctx ends first.
func (b *Buffer) Await(ctx context.Context, offset int64) bool {
	stop := spawn.OnDone(ctx, func() { b.wake() })
	b.mu.Lock()
	for b.size <= offset && !b.sealed && !b.broken && ctx.Err() == nil {
		b.changed.Wait()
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

func needs(p *position, offset int64) bool {
	return !p.cut && p.offset < offset && p.offset < p.end
}

func nextChunk(r *reader) ([]byte, error) {
	for {
		if r.catchUp != nil {
			chunk, err := r.catchUp.Next()
			if !errors.Is(err, io.EOF) {
				r.advance(len(chunk))
				return chunk, err
			}
			r.catchUp.Close()
			r.catchUp = nil
		}
		chunk, missed, err := fromWindow(r)
		if missed == 0 {
			return chunk, err
		}
		catchUp, err := r.buffer.reread(r.at.offset, missed)
		if err != nil {
			return nil, err
		}
		r.catchUp = catchUp
	}
}

func (r *reader) advance(n int) {
	r.buffer.mu.Lock()
	defer r.buffer.mu.Unlock()
	r.at.offset += int64(n)
	r.buffer.changed.Broadcast()
}

// fromWindow returns the next chunk, or else how many bytes must be read from the spool first.
func fromWindow(r *reader) ([]byte, int64, error) {
	b := r.buffer
	b.mu.Lock()
	defer b.mu.Unlock()
	for r.at.offset < r.at.end && r.at.offset >= visible(b) && !b.released && !b.broken && !r.at.cut && r.ctx.Err() == nil {
		b.changed.Wait()
	}
	end := visible(b)
	if r.at.end < end {
		end = r.at.end
	}
	switch {
	case r.ctx.Err() != nil:
		return nil, 0, r.ctx.Err()
	case r.at.offset >= r.at.end:
		return nil, 0, io.EOF
	case r.at.cut || (r.at.offset < b.base && r.at.offset >= b.spooled):
		return nil, 0, ErrBehind
	case r.at.offset < b.base:
		return nil, smaller(end, b.spooled) - r.at.offset, nil
	case r.at.offset < end:
		return take(r, end), 0, nil
	case b.broken:
		return nil, 0, ErrBroken
	}
	return nil, 0, io.EOF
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

func (r *reader) close() {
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
	idle := len(b.readers) == 0 && !b.sealed && !b.broken
	b.changed.Broadcast()
	b.mu.Unlock()
	if idle && b.OnIdle != nil {
		b.OnIdle()
	}
}
