package storage

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
)

// remote is a body that the agent sends, with a limit on how long it may keep silent.
type remote struct {
	body    io.ReadCloser
	cancel  context.CancelFunc
	silence *time.Timer
	limit   time.Duration
	begun   bool
}

func dial(parent context.Context, client *agentclient.Client, id, encoding string, offset, length int64, limit time.Duration) (*remote, error) {
	ctx, cancel := context.WithCancel(parent)
	r := &remote{cancel: cancel, silence: time.AfterFunc(limit, cancel), limit: limit}
	body, err := client.Body(ctx, id, encoding, offset, length)
	if err != nil {
		r.silence.Stop()
		cancel()
		return nil, err
	}
	r.body = body
	return r, nil
}

func (r *remote) readFull(chunk []byte) error {
	if r.begun {
		r.silence.Reset(patienceFactor * r.limit)
	}
	r.begun = true
	_, err := io.ReadFull(r.body, chunk)
	r.silence.Stop()
	if err != nil {
		return cut(err)
	}
	return nil
}

// cut hides the cause from errors.Is, so that an early io.EOF is not taken for the end.
func cut(cause error) error {
	return fmt.Errorf("the body from the agent ended early: %s", cause.Error())
}

func (r *remote) close() {
	r.silence.Stop()
	_ = r.body.Close()
	r.cancel()
}

// Growing returns part of a body that the agent is still being given. It has no checksums yet.
// A negative length reads to the end, and limit bounds each wait for more.
func (s *Disk) Growing(ctx context.Context, id string, offset, length int64, limit time.Duration) (*fill.Stream, error) {
	r, err := dial(ctx, s.Client, id, "", offset, length, limit)
	if err != nil {
		return nil, err
	}
	buffer := make([]byte, blockSize)
	next := func() ([]byte, error) {
		r.silence.Reset(limit)
		n, readErr := io.ReadAtLeast(r.body, buffer, 1)
		r.silence.Stop()
		length -= int64(n)
		if errors.Is(readErr, io.EOF) && length > 0 {
			return nil, cut(readErr)
		}
		return buffer[:n], readErr
	}
	return &fill.Stream{Next: next, Close: func() { r.close() }}, nil
}

// Follow is Growing for another Traefik's fill. If that breaks off, it asks again: the agent may have
// restarted with the whole body, and otherwise says whether the backend is to blame.
func (s *Disk) Follow(ctx context.Context, id string, offset, length int64, limit time.Duration) (*fill.Stream, error) {
	current, err := s.Growing(ctx, id, offset, length, limit)
	if err != nil {
		return nil, err
	}
	f := &follower{current: current}
	f.reopen = func() error {
		rest := length
		if rest >= 0 {
			rest -= f.read
		}
		opened, openErr := s.Growing(ctx, id, offset+f.read, rest, limit)
		if openErr == nil {
			f.current = opened
		}
		return openErr
	}
	return &fill.Stream{Next: func() ([]byte, error) { return follow(ctx, f) }, Close: func() { f.current.Close() }}, nil
}

type follower struct {
	current *fill.Stream
	reopen  func() error
	read    int64
}

func follow(ctx context.Context, f *follower) ([]byte, error) {
	chunk, err := f.current.Next()
	if err != nil && !errors.Is(err, io.EOF) && f.read > 0 {
		f.current.Close()
		f.current = fill.StreamOf(nil)
		if err = agentclient.AwaitAgent(ctx, f.reopen); err != nil {
			return nil, err
		}
		chunk, err = f.current.Next()
	}
	f.read += int64(len(chunk))
	return chunk, err
}
