package fill

import (
	"context"
	"errors"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// ErrStalled means that a reader has stopped waiting for a body that stands still.
var ErrStalled = errors.New("the backend has stopped sending the body")

// Silence returns how long an unfinished body has not grown, and 0 for any other.
func Silence(b *Buffer) time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.sealed || b.broken {
		return 0
	}
	return time.Since(b.grewAt)
}

// follower is a reader that can do without the fetch that it reads from.
type follower struct {
	buffer   *Buffer
	ctx      context.Context
	stop     context.CancelFunc
	patience time.Duration
	givesUp  func(silence time.Duration) bool
}

// Follow is Open for such a reader. Whenever the body has stood still for patience, givesUp decides whether
// the stream ends with ErrStalled.
func Follow(client context.Context, b *Buffer, offset, length int64, patience time.Duration, givesUp func(silence time.Duration) bool) (*Stream, error) {
	ctx, stop := context.WithCancel(client)
	body, err := b.Open(ctx, offset, length)
	if err != nil {
		stop()
		return nil, err
	}
	f := &follower{buffer: b, ctx: ctx, stop: stop, patience: patience, givesUp: givesUp}
	watchSilence(f, patience-Silence(b))
	next := func() ([]byte, error) {
		chunk, readErr := body.Next()
		if readErr != nil && ctx.Err() != nil && client.Err() == nil {
			return nil, ErrStalled
		}
		return chunk, readErr
	}
	return &Stream{Next: next, Close: func() {
		body.Close()
		stop()
	}}, nil
}

func watchSilence(f *follower, delay time.Duration) {
	timer := host.After(delay, func() { checkSilence(f) })
	host.OnDone(f.ctx, func() { timer.Stop() })
}

func checkSilence(f *follower) {
	silence := Silence(f.buffer)
	switch {
	case f.ctx.Err() != nil:
	case silence < f.patience:
		watchSilence(f, f.patience-silence)
	case f.givesUp(silence):
		f.stop()
	default:
		watchSilence(f, f.patience/4)
	}
}

// AwaitEnd waits until the backend has finished or failed, and reports whether the body is whole.
func AwaitEnd(b *Buffer) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for !b.sealed && !b.broken {
		b.changed.Wait()
	}
	return b.sealed
}

// IsRead reports whether the body has a reader.
func IsRead(b *Buffer) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return isRead(b)
}
