package redistest

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// Proxy stands for the network between one agent and a server.
type Proxy struct {
	// Address is host:port.
	Address string

	delay time.Duration
	ended atomic.Int64

	mu     sync.Mutex
	target string
	whole  chan struct{} // closed unless the network is partitioned
	ctx    context.Context
	cancel context.CancelFunc // ends the present connections
}

// Proxy starts a proxy to the server, which delays each direction by the given time.
func (s *Server) Proxy(t testing.TB, delay time.Duration) *Proxy {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	p := &Proxy{Address: listener.Addr().String(), target: s.Address, delay: delay, whole: make(chan struct{})}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	close(p.whole)
	t.Cleanup(func() {
		_ = listener.Close()
		p.mu.Lock()
		defer p.mu.Unlock()
		p.cancel()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go p.serve(client)
		}
	}()
	return p
}

// Point sends new connections to another server, and leaves the open ones as they are.
func (p *Proxy) Point(to *Server) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.target = to.Address
}

// Ended counts the connections that have been closed towards the agent.
func (p *Proxy) Ended() int64 { return p.ended.Load() }

// URL is the value of --cluster.
func (p *Proxy) URL() string { return "redis://" + p.Address }

// Partition swallows all traffic, and closes nothing: each side sees only silence.
func (p *Proxy) Partition() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.whole = make(chan struct{})
}

// Heal ends a partition. The connections that lived through it are reset, and what they held is lost.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cancel()
	p.ctx, p.cancel = context.WithCancel(context.Background())
	close(p.whole)
}

func (p *Proxy) passes(ctx context.Context) bool {
	p.mu.Lock()
	whole := p.whole
	p.mu.Unlock()
	select {
	case <-whole:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

func (p *Proxy) serve(client net.Conn) {
	defer p.ended.Add(1)
	defer client.Close()
	p.mu.Lock()
	ctx, cancel := context.WithCancel(p.ctx)
	target := p.target
	p.mu.Unlock()
	defer cancel()
	if !p.passes(ctx) {
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	defer server.Close()
	go p.carry(ctx, cancel, client, server)
	go p.carry(ctx, cancel, server, client)
	<-ctx.Done()
}

// carry delays one read at a time, which suits a client that waits for each reply.
func (p *Proxy) carry(ctx context.Context, cancel context.CancelFunc, from, to net.Conn) {
	defer cancel()
	buffer := make([]byte, 64<<10)
	for {
		size, err := from.Read(buffer)
		time.Sleep(p.delay)
		if !p.passes(ctx) || err != nil {
			return
		}
		if _, err := to.Write(buffer[:size]); err != nil {
			return
		}
	}
}
