package cache

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/rpc"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// A disk may stall for longer than a lookup should take, and giving up loses the whole object.
const stallFactor = 5

// upload streams a buffer to the agent as it grows.
type upload struct {
	stream *rpc.Stream
	buffer *fill.Buffer

	done    *spawn.Event
	stored  *wire.Body // these two are set before done
	refusal string

	mu         sync.Mutex
	unanswered int // messages that the agent has yet to answer
	ended      bool
	stall      *time.Timer
	limit      time.Duration
}

func (c *Cache) startUpload(lease context.Context, head *wire.PutHead, buffer *fill.Buffer) *upload {
	u := &upload{stream: c.Link.Client.Open(lease, rpc.Put), buffer: buffer, done: spawn.NewEvent(), limit: stallFactor * c.timeout()}
	u.stall = spawn.After(time.Hour, func() { u.stream.Close() })
	u.stall.Stop()
	store := &stream.Store{Client: c.Link.Client}
	id := head.Entry.ID
	buffer.StartSpool(func(offset, length int64) (*stream.Stream, error) {
		return store.Growing(context.Background(), id, offset, length, u.limit)
	})
	spawn.Go(func() { u.send(head) })
	spawn.Go(func() { u.receive() })
	return u
}

func (u *upload) send(head *wire.PutHead) {
	message := &wire.PutRequest{Head: head}
	err := u.stream.Send(message.Encode())
	for offset := int64(0); err == nil; {
		var chunk []byte
		chunk, err = fill.Unspooled(u.buffer, offset)
		expectAnswers(u, 1)
		if err == nil {
			offset += int64(len(chunk))
			err = rpc.SendData(u.stream, chunk)
		}
	}
	if errors.Is(err, io.EOF) {
		message = &wire.PutRequest{Commit: true}
		_ = u.stream.Send(message.Encode())
	} else if errors.Is(err, fill.ErrBroken) && !fill.Abandoned(u.buffer) {
		message = &wire.PutRequest{Broken: true}
		_ = u.stream.Send(message.Encode())
	}
	expectAnswers(u, 1)
	u.stream.CloseSend()
}

// expectAnswers runs the stall timer while the agent owes an answer.
func expectAnswers(u *upload, more int) {
	u.mu.Lock()
	defer u.mu.Unlock()
	wasIdle := u.unanswered <= 0
	u.unanswered += more
	if u.unanswered <= 0 || u.ended {
		u.stall.Stop()
	} else if wasIdle || more < 0 {
		u.stall.Reset(u.limit)
	}
}

func (u *upload) receive() {
	response := &wire.PutResponse{}
	var err error
	for err == nil && response.Stored == nil && response.Refused == "" {
		var data []byte
		data, err = u.stream.Receive()
		if err == nil {
			err = response.Decode(data)
		}
		fill.Spooled(u.buffer, response.Written)
		expectAnswers(u, -1)
	}
	u.stored = response.Stored
	u.refusal = response.Refused
	if err != nil {
		u.fail(err)
	}
	u.buffer.EndSpool()
	u.done.Fire()
	u.mu.Lock()
	u.ended = true
	u.stall.Stop()
	u.mu.Unlock()
	u.stream.Close()
}

func (u *upload) fail(err error) {
	u.stored = nil
	u.refusal = reason.StoreFailed
	if !u.buffer.Broken() && !fill.Outgrown(u.buffer) && !errors.Is(err, context.Canceled) {
		logs.Errorf("storing a response failed: %v", err)
	}
}
