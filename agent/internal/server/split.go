package server

import (
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync"
	"time"
)

const (
	// greeting starts every HTTP/2 connection, and no HTTP/1.1 request.
	greeting        = "PRI "
	greetingTimeout = 30 * time.Second
	socketBuffer    = 1 << 20
)

// splitter gives HTTP/2 connections to the gRPC server and the others to the body server, so that
// each runs on its own transport: gRPC's fast one, and one that can use sendfile.
type splitter struct {
	grpc, http *handoff
	log        *slog.Logger
}

// accept runs until the listener is closed.
func (s *splitter) accept(listener net.Listener, secure *tls.Config) {
	for {
		conn, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.log.Warn("cannot accept a connection", "error", err)
			time.Sleep(time.Second)
			continue
		}
		if local, ok := conn.(*net.UnixConn); ok {
			// The system may allow less, which only makes large bodies take more calls.
			_ = local.SetWriteBuffer(socketBuffer)
		} else if secure != nil {
			conn = tls.Server(conn, secure)
		}
		go s.route(conn)
	}
}

func (s *splitter) route(conn net.Conn) {
	start := make([]byte, len(greeting))
	err := conn.SetDeadline(time.Now().Add(greetingTimeout))
	if err == nil {
		_, err = io.ReadFull(conn, start)
	}
	if err == nil {
		err = conn.SetDeadline(time.Time{})
	}
	if err != nil {
		s.log.Debug("a connection ended before its first request", "error", err)
		_ = conn.Close()
		return
	}
	target := s.http
	if string(start) == greeting {
		target = s.grpc
	}
	select {
	case target.conns <- &peekedConn{Conn: conn, unread: start}:
	case <-target.closed:
		_ = conn.Close()
	}
}

// handoff is a listener whose connections come from the splitter.
type handoff struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newHandoff() *handoff { return &handoff{conns: make(chan net.Conn), closed: make(chan struct{})} }

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}

func (h *handoff) Addr() net.Addr { return &net.UnixAddr{Net: "unix", Name: "agent"} }

// peekedConn gives back the bytes that the splitter read.
type peekedConn struct {
	net.Conn
	unread []byte
}

func (c *peekedConn) Read(buffer []byte) (int, error) {
	if len(c.unread) == 0 {
		return c.Conn.Read(buffer)
	}
	n := copy(buffer, c.unread)
	c.unread = c.unread[n:]
	return n, nil
}
