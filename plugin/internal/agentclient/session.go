package agentclient

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Session makes the two calls that a miss waits for, as exchanges where it can. They end with its context.
type Session struct {
	client *Client
	ctx    context.Context

	mu    sync.Mutex // guards all below
	spare int        // how many more connections it may open
	idle  []*exchanger
	open  map[*exchanger]bool // nil once it has ended
}

// NewSession returns a session. exchanges says that the agent takes them.
func NewSession(ctx context.Context, client *Client, exchanges bool) *Session {
	s := &Session{client: client, ctx: ctx, open: map[*exchanger]bool{}}
	if exchanges && client.direct != nil {
		s.spare = maxExchangers
		host.OnDone(ctx, func() { hangUpAll(s) })
		client.mu.Lock()
		client.discardExchangers = func() { hangUpIdle(s) }
		client.mu.Unlock()
	}
	return s
}

// LookUp is the Lookup call.
func LookUp(s *Session, request *wire.LookupRequest, limit time.Duration) (*wire.LookupResponse, error) {
	if request.WaitMs == 0 {
		whole := new(wire.ExchangeRequest)
		whole.Lookup = request
		response, err := exchange(s, whole, nil, limit)
		if err != nil {
			return nil, err
		}
		if response != nil && response.Lookup != nil {
			return response.Lookup, nil
		}
	}
	response, err := callLookup(s, request, limit)
	return response, err
}

func callLookup(s *Session, request *wire.LookupRequest, limit time.Duration) (*wire.LookupResponse, error) {
	response := &wire.LookupResponse{}
	reply, err := CallWithin(s.ctx, s.client, limit, Lookup, request.Encode())
	if err == nil {
		err = response.Decode(reply)
	}
	return response, err
}

// PutWhole is the Put call, for a body that is all at hand.
func PutWhole(s *Session, head *wire.PutHead, data []byte, limit time.Duration) (*wire.PutResponse, error) {
	whole := new(wire.ExchangeRequest)
	whole.Put = head
	response, err := exchange(s, whole, data, limit)
	if err != nil {
		return nil, err
	}
	if response != nil && response.Put != nil {
		return response.Put, nil
	}
	answer, err := callPut(s, head, data, limit)
	return answer, err
}

func callPut(s *Session, head *wire.PutHead, data []byte, limit time.Duration) (*wire.PutResponse, error) {
	request, response := &wire.PutRequest{Head: head, Data: data, Commit: true}, &wire.PutResponse{}
	reply, err := CallWithin(s.ctx, s.client, limit, Put, request.Encode())
	if err == nil {
		err = response.Decode(reply)
	}
	return response, err
}

// CallWithin is Call with a time limit.
func CallWithin(ctx context.Context, c *Client, limit time.Duration, method string, request []byte) ([]byte, error) {
	limited, cancel := context.WithTimeout(ctx, limit)
	reply, err := c.Call(limited, method, request)
	if err != nil && errors.Is(limited.Err(), context.DeadlineExceeded) {
		c.discardIdle()
	}
	cancel()
	return reply, err
}
