package storage

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	// A disk may stall for longer than a lookup should take, and giving up loses the whole object.
	stallFactor = 5
	// A body up to this size that is complete within the delay goes in one message.
	maxAtOnce      = 256 << 10
	streamingDelay = 20 * time.Millisecond
)

// upload takes a buffer to the agent: at once when it is sealed, or else as it grows.
type upload struct {
	client *agentclient.Client
	fence  *lease.Fence
	head   *wire.PutHead
	buffer *fill.Buffer
	delay  *host.Timer // starts the stream; nil if that began at once
	stream *agentclient.Stream

	done    *host.Event
	stored  *wire.Body // these two are set before done
	refusal string

	mu         sync.Mutex
	unanswered int // messages that the agent has yet to answer
	ended      bool
	stall      *host.Timer
	limit      time.Duration
}

func startUpload(c *Cache, fence *lease.Fence, head *wire.PutHead, buffer *fill.Buffer) *upload {
	u := &upload{client: c.Link.Client, fence: fence, head: head, buffer: buffer, done: host.NewEvent(), limit: stallFactor * c.Link.Timeout}
	buffer.StartSpool(func(offset, length int64) (*fill.Stream, error) {
		return reread(u, offset, length)
	})
	// Other Traefiks look for a slice as soon as they have its object's head.
	if head.Size > maxAtOnce || head.Entry.Part {
		startStream(u)
	} else {
		u.delay = host.After(streamingDelay, func() { startStream(u) })
	}
	return u
}

func reread(u *upload, offset, length int64) (*fill.Stream, error) {
	store := &Disk{Client: u.client}
	part, err := store.Growing(context.Background(), u.head.Entry.ID, offset, length, u.limit)
	return part, err
}

// hurry ends the delay for a buffer that will not grow. data is all of it, or nil if that is not at hand.
func hurry(u *upload, data []byte) {
	switch {
	case u.delay == nil || !u.delay.Stop():
	case data == nil || len(data) > maxAtOnce:
		startStream(u)
	default:
		host.Go(func() { putAtOnce(u, data) })
	}
}

func putAtOnce(u *upload, data []byte) {
	response, err := agentclient.PutWhole(u.fence.Calls, u.head, data, u.limit)
	conclude(u, response, err)
}

func startStream(u *upload) {
	u.stream = u.client.Open(u.fence.Agent, agentclient.Put)
	u.stall = host.After(time.Hour, func() { u.stream.Close() })
	u.stall.Stop()
	host.Go(func() { u.send(u.head) })
	host.Go(func() { u.receive() })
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
			err = agentclient.SendData(u.stream, chunk)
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
	conclude(u, response, err)
	u.mu.Lock()
	u.ended = true
	u.stall.Stop()
	u.mu.Unlock()
	u.stream.Close()
}

func conclude(u *upload, response *wire.PutResponse, err error) {
	if err == nil {
		u.stored = response.Stored
		u.refusal = response.Refused
	} else {
		u.fail(err)
	}
	fill.EndSpool(u.buffer)
	u.done.Fire()
}

func (u *upload) fail(err error) {
	u.refusal = reason.StoreFailed
	if !u.buffer.Broken() && !fill.Outgrown(u.buffer) && !errors.Is(err, context.Canceled) {
		host.Errorf("storing a response failed: %v", err)
	}
}
