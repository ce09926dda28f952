package harness

import (
	"sync"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Gate orders a backend's handler against the test: the handler calls Wait, and the test calls
// Reached, acts, and calls Open.
type Gate struct {
	t        testing.TB
	arrivals atomic.Int64
	opened   chan struct{}
	open     sync.Once
}

// NewGate returns a closed gate, which opens by itself when the test ends.
func NewGate(t testing.TB) *Gate {
	g := &Gate{t: t, opened: make(chan struct{})}
	t.Cleanup(g.Open)
	return g
}

// Wait blocks until the gate is open.
func (g *Gate) Wait() {
	g.arrivals.Add(1)
	<-g.opened
}

// Reached blocks until Wait has been called this often.
func (g *Gate) Reached(want int) {
	g.t.Helper()
	if !stack.Poll(func() bool { return g.arrivals.Load() >= int64(want) }) {
		g.t.Fatalf("%d requests reached the gate, want %d", g.arrivals.Load(), want)
	}
}

// Open opens the gate for good.
func (g *Gate) Open() { g.open.Do(func() { close(g.opened) }) }
