package server_test

import (
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/server"
)

// meter counts the bytes that reach its connections through the process's memory.
type meter struct {
	*net.UnixListener
	copied atomic.Int64
}

func (m *meter) Accept() (net.Conn, error) {
	conn, err := m.AcceptUnix()
	return server.Peeked(meteredConn{UnixConn: conn, meter: m}), err
}

type meteredConn struct {
	*net.UnixConn
	meter *meter
}

func (c meteredConn) Write(data []byte) (int, error) {
	c.meter.copied.Add(int64(len(data)))
	return c.UnixConn.Write(data)
}

func TestBodiesLeaveBySendfile(t *testing.T) {
	a := agenttest.Start(t)
	socket := agenttest.ShortDir(t) + "/metered.sock"
	listener := &meter{UnixListener: must(net.ListenUnix("unix", &net.UnixAddr{Name: socket}))}
	bodies := &http.Server{Handler: a.Service.Bodies(), ReadHeaderTimeout: time.Minute}
	go func() { _ = bodies.Serve(listener) }()
	defer bodies.Close()
	client := agenttest.Connect(t, "unix://"+socket).HTTP

	// The large body is still open from its put, and the small one comes from the store.
	for _, size := range []int{8 << 20, 50_000} {
		body := strings.Repeat("0123456789", size/10)
		if _, got := get(t, client, "http://agent"+stored(t, a, body)+"?offset=3", ""); got != body[3:] {
			t.Fatalf("got %d bytes of %d", len(got), len(body))
		}
	}
	if copied := listener.copied.Load(); copied > 400 {
		t.Fatalf("%d bytes were copied, which is more than two heads", copied)
	}
}
