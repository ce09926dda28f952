// Package remote connects a command to the agent, and says why when it cannot.
package remote

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Options says how to reach the agent.
type Options struct {
	Address string        // unix:///PATH, HOST:PORT or tls://HOST:PORT
	Token   string        // empty: none is sent
	TLS     *tls.Config   // nil: TLS only if the address asks for it, with the system's roots
	Timeout time.Duration // for each call
}

// Agent is a client of the agent. Its calls fail with an *Unreachable or with the agent's message.
type Agent struct {
	pb.CacheClient
	pb.AdminClient

	options          Options
	network, address string
	conn             *grpc.ClientConn
	dialError        atomic.Pointer[error] // of the latest attempt; gRPC keeps only its text
}

// New checks the address. The first call connects.
func New(options Options) (*Agent, error) {
	a := &Agent{options: options}
	if err := a.parseAddress(strings.TrimSpace(options.Address)); err != nil {
		return nil, fmt.Errorf("the agent's address %.200q %w", options.Address, err)
	}
	security, authority := insecure.NewCredentials(), "localhost"
	if a.options.TLS != nil {
		security, authority = credentials.NewTLS(a.options.TLS), a.address
	}
	var err error
	a.conn, err = grpc.NewClient("passthrough:///"+authority,
		grpc.WithTransportCredentials(security),
		grpc.WithContextDialer(a.dial),
		grpc.WithUnaryInterceptor(a.call),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(32<<20)))
	a.CacheClient, a.AdminClient = pb.NewCacheClient(a.conn), pb.NewAdminClient(a.conn)
	return a, err
}

// Close ends the connection.
func (a *Agent) Close() {
	_ = a.conn.Close() // It fails only when it is closed already.
}

var errAddress = errors.New("must be unix:///PATH, HOST:PORT or tls://HOST:PORT")

// parseAddress takes every spelling that the plugin's agent setting and --listen take.
func (a *Agent) parseAddress(text string) error {
	scheme, rest, _ := strings.Cut(text, ":")
	if strings.HasPrefix(text, "/") || strings.HasPrefix(text, "./") {
		scheme, rest = "unix", text
	}
	if strings.EqualFold(scheme, "unix") {
		a.network, a.address, a.options.TLS = "unix", strings.TrimPrefix(rest, "//"), nil
		if a.address == "" {
			return errAddress
		}
		return nil
	}
	if endpoint, hasScheme := strings.CutPrefix(rest, "//"); hasScheme {
		text = strings.TrimSuffix(endpoint, "/")
		switch strings.ToLower(scheme) {
		case "tcp", "grpc", "http", "h2c":
		case "tls", "grpcs", "https":
			if a.options.TLS == nil {
				a.options.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
			}
		default:
			return errAddress
		}
	}
	host, port, err := net.SplitHostPort(text)
	if _, badPort := strconv.ParseUint(port, 10, 16); err != nil || badPort != nil {
		return errAddress
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	a.network, a.address = "tcp", net.JoinHostPort(host, port)
	return nil
}

func (a *Agent) dial(ctx context.Context, _ string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, a.network, a.address)
	a.dialError.Store(&err)
	return conn, err
}

func (a *Agent) call(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn,
	invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	limited, cancel := context.WithTimeout(ctx, a.options.Timeout)
	defer cancel()
	if a.options.Token != "" {
		limited = metadata.AppendToOutgoingContext(limited, "authorization", "Bearer "+a.options.Token)
	}
	err := invoke(limited, method, request, reply, conn, options...)
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	return a.diagnose(err)
}
