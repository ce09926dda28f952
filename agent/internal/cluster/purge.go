package cluster

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// source marks the purges that come from the cluster.
	source = "cluster"
	// publishWait is how long a purge waits for a Redis that seemed well a moment ago.
	publishWait = 250 * time.Millisecond
	// smallBatch is the size up to which purges wait for room in Redis, since no smaller one would fit either.
	smallBatch = 16 << 10
)

// Purge applies a purge here and hands it to the other agents. It returns once the purge is final
// here and durable in the outbox, whether or not Redis can be reached. The response says which.
func (n *Node) Purge(ctx context.Context, request *pb.PurgeRequest) (*pb.PurgeResponse, error) {
	request = &pb.PurgeRequest{Id: cmp.Or(request.GetId(), rand.Text()), Selectors: request.GetSelectors(), Source: request.GetSource(), Sender: request.GetSender()}
	payload, err := encodePurge(request)
	if err != nil {
		return nil, status.Errorf(codes.InvalidArgument, "the purge cannot be encoded: %v", err)
	}
	response := &pb.PurgeResponse{}
	p, err := n.startPurge(request, payload, &response.Count)
	if err != nil {
		return nil, err
	}
	n.publisher.wake()
	// The other agents come first, so that no fsync competes with the news.
	if n.connected.Load() {
		select {
		case <-p.published:
		case <-time.After(publishWait):
		case <-ctx.Done():
		}
	}
	saved := make(chan error, 1)
	go func() { saved <- n.state.save() }()
	finishErr, saveErr := p.finish(), <-saved
	if finishErr != nil {
		return nil, finishErr
	}
	if saveErr != nil && !closed(p.published) {
		return nil, status.Errorf(codes.Unavailable, "applied, but not saved for the other agents: %v", saveErr)
	}
	if !closed(p.published) {
		n.explainPending(response)
	}
	return response, nil
}

// explainPending keeps a purge that the other agents have yet to hear of from passing for a plain success.
func (n *Node) explainPending(response *pb.PurgeResponse) {
	response.Pending = "Redis has not taken the purge yet, so the other agents will apply it a little later"
	if response.CutOff = !n.connected.Load(); response.CutOff {
		response.Pending = "Redis cannot be reached, so the other agents may serve the old pages until it is back"
	}
}

func (n *Node) startPurge(request *pb.PurgeRequest, payload string, count *int64) (*parcel, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	finish, err := n.local.StartPurge(request)
	if err != nil {
		return nil, err
	}
	p, overflowed := n.outbox.add(payload, sync.OnceValue(func() (err error) {
		*count, err = finish(context.Background())
		return err
	}))
	if overflowed {
		n.log.Warn("too many purges wait for Redis; every agent will drop its whole cache instead")
	}
	return p, nil
}

// publish sends the outbox to the log.
func (n *Node) publish(ctx context.Context) error {
	for {
		// A burst must not push purges out of the log before the agents have read them. This agent's own
		// reading stands for theirs.
		batch := n.outbox.take(int(n.link.logLimit.Load() / 4))
		if len(batch) == 0 {
			return nil
		}
		arguments := make([]any, 0, 2*len(batch))
		for _, p := range batch {
			arguments = append(arguments, p.name, p.payload)
		}
		limited, cancel := context.WithTimeout(ctx, shortTimeout)
		_, err := n.link.appendRun(limited, publishScript, arguments...)
		cancel()
		if err != nil {
			n.outbox.putBack(batch)
			n.makeRoomFor(ctx, batch, err)
			return err
		}
		n.outbox.sent(batch)
	}
}

// makeRoomFor deals with a Redis that has room for a heartbeat but not for these purges.
func (n *Node) makeRoomFor(ctx context.Context, batch []*parcel, err error) {
	if !redis.IsOOMError(err) || n.relieve(ctx, err) || !n.connected.Load() {
		return
	}
	if size := sizeOf(batch); size > smallBatch {
		n.log.Warn("Redis has no room for a large purge; every agent will drop its whole cache instead", "bytes", size)
		n.outbox.collapse()
	}
}

func encodePurge(request *pb.PurgeRequest) (string, error) {
	payload, err := proto.Marshal(request)
	return string(payload), err
}

func decodePurge(payload string) (*pb.PurgeRequest, error) {
	request := &pb.PurgeRequest{}
	if err := proto.Unmarshal([]byte(payload), request); err != nil {
		return nil, err
	}
	if len(request.GetSelectors()) == 0 {
		return nil, errors.New("the purge has no selector")
	}
	request.Source = source
	return request, nil
}
