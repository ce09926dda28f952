package cluster

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"syscall"
	"time"
)

// keepAlive holds a connection open in the address translators on its way.
const keepAlive = 30 * time.Second

// peekableTLS lets the client look at the socket before it takes a connection from its pool, as it
// does with a plain one. Otherwise a write would fail on a connection that the server closed while
// it was idle, and a write is never sent twice.
type peekableTLS struct{ *tls.Conn }

func (c peekableTLS) SyscallConn() (syscall.RawConn, error) {
	if socket, ok := c.NetConn().(syscall.Conn); ok {
		return socket.SyscallConn()
	}
	return nil, errors.ErrUnsupported
}

func tlsDialer(config *tls.Config) func(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := &tls.Dialer{NetDialer: &net.Dialer{Timeout: shortTimeout, KeepAlive: keepAlive}, Config: config}
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dialer.DialContext(ctx, network, address)
		if secure, ok := conn.(*tls.Conn); ok && err == nil {
			return peekableTLS{secure}, nil
		}
		return conn, err
	}
}
