// Package agentclient is the plugin's client of the agent: gRPC over net/http's HTTP/2, HTTP/1.1 for bodies, and exchanges.
package agentclient

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Methods of the Cache service.
const (
	Watch    = "/lscache.v1.Cache/Watch"
	Lookup   = "/lscache.v1.Cache/Lookup"
	Release  = "/lscache.v1.Cache/Release"
	Put      = "/lscache.v1.Cache/Put"
	Refresh  = "/lscache.v1.Cache/Refresh"
	Drop     = "/lscache.v1.Cache/Drop"
	Purge    = "/lscache.v1.Cache/Purge"
	SetRules = "/lscache.v1.Cache/SetRules"
	Stats    = "/lscache.v1.Cache/Stats"
)

const (
	idleBodyConnections = 128
	idleTimeout         = time.Minute
	// An HTTP/2 connection that has been quiet for the first of these gets a ping, and the second to answer it.
	quietTime   = time.Second
	pingTimeout = 5 * time.Second
)

var (
	// ErrNoBody means that the agent no longer has a body.
	ErrNoBody = errors.New("the body is no longer stored")
	// ErrBroken means that the backend did not send the whole body.
	ErrBroken = errors.New("the backend's body broke off")
)

// Client reaches one agent. It dials when it is first used.
type Client struct {
	calls   *http.Transport
	leases  *http.Transport // for the watch stream, so that no ping waits behind a lookup or a put
	bodies  *http.Transport
	direct  *direct // nil with TLS
	timeout time.Duration
	scheme  string
	host    string

	// The transports only read these, so requests share them.
	callHeader http.Header
	bodyHeader http.Header

	mu                sync.Mutex
	conns             []net.Conn // those of calls and leases, since the last Disconnect
	discardExchangers func()     // closes the present session's idle connections; may be nil
}

// New fails only where Traefik is too old to speak HTTP/2 without TLS.
func New(agent *config.Agent) (*Client, error) {
	c := &Client{
		calls:      newTransport(agent),
		leases:     newTransport(agent),
		bodies:     newTransport(agent),
		timeout:    agent.Timeout,
		scheme:     "http",
		host:       "agent",
		callHeader: http.Header{"Content-Type": {"application/grpc"}, "Te": {"trailers"}},
		bodyHeader: http.Header{"User-Agent": {""}},
	}
	c.trackConnections(c.calls)
	c.trackConnections(c.leases)
	if !pingWhenQuiet(c.calls) {
		// Then only the loss of the lease can show that the connection of the calls has gone silent.
		c.leases = c.calls
	}
	if agent.Network == "tcp" {
		c.host = agent.Address
	}
	if agent.Token != "" {
		c.callHeader.Set("Authorization", "Bearer "+agent.Token)
		c.bodyHeader.Set("Authorization", "Bearer "+agent.Token)
	}
	if agent.TLS != nil {
		c.scheme = "https"
		c.calls.ForceAttemptHTTP2 = true
		c.leases.ForceAttemptHTTP2 = true
		return c, nil
	}
	if err := allowPlainHTTP2(c.calls); err != nil {
		return nil, err
	}
	if err := allowPlainHTTP2(c.leases); err != nil {
		return nil, err
	}
	c.direct = &direct{dialer: &net.Dialer{Timeout: agent.Timeout}, network: agent.Network, address: agent.Address, timeout: agent.Timeout}
	c.direct.headers = "Host: " + c.host + "\r\n"
	if agent.Token != "" {
		c.direct.headers += "Authorization: Bearer " + agent.Token + "\r\n"
	}
	c.direct.headers += "\r\n"
	return c, nil
}

func newTransport(agent *config.Agent) *http.Transport {
	dialer := &net.Dialer{Timeout: agent.Timeout}
	network, address := agent.Network, agent.Address
	return &http.Transport{
		DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, network, address)
		},
		TLSClientConfig:     agent.TLS.Clone(),
		TLSHandshakeTimeout: agent.Timeout,
		DisableCompression:  true,
		MaxIdleConns:        idleBodyConnections,
		MaxIdleConnsPerHost: idleBodyConnections,
		IdleConnTimeout:     idleTimeout,
	}
}

func (c *Client) trackConnections(transport *http.Transport) {
	dial := transport.DialContext
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err == nil {
			c.mu.Lock()
			c.conns = append(stillOpen(c.conns), conn)
			c.mu.Unlock()
		}
		return conn, err
	}
}

// stillOpen leaves out the connections that a transport has closed, on which no deadline can be set.
func stillOpen(conns []net.Conn) []net.Conn {
	var open []net.Conn
	for _, conn := range conns {
		if conn.SetWriteDeadline(time.Time{}) == nil {
			open = append(open, conn)
		}
	}
	return open
}

// NobodyListens reports whether a call failed because no agent is at the address. A timeout does not show that.
func NobodyListens(err error) bool {
	text := err.Error()
	return strings.HasPrefix(text, "dial ") && (strings.HasSuffix(text, "connection refused") ||
		strings.HasSuffix(text, "no such file or directory") || strings.HasSuffix(text, "no such host"))
}

// allowPlainHTTP2 uses reflection because the interpreter's symbols predate http.Protocols.
func allowPlainHTTP2(transport *http.Transport) error {
	field := reflect.ValueOf(transport).Elem().FieldByName("Protocols")
	if !field.IsValid() {
		return errors.New("agent: an agent without TLS needs a Traefik built with Go 1.24 or later, such as Traefik 3.6")
	}
	protocols := reflect.New(field.Type().Elem())
	protocols.MethodByName("SetUnencryptedHTTP2").Call([]reflect.Value{reflect.ValueOf(true)})
	field.Set(protocols)
	return nil
}

// pingWhenQuiet makes a transport close an HTTP/2 connection that has gone silent. It reports false where
// Traefik's Go is older than 1.24. It uses reflection because the interpreter's symbols predate http.HTTP2Config.
func pingWhenQuiet(transport *http.Transport) bool {
	field := reflect.ValueOf(transport).Elem().FieldByName("HTTP2")
	if !field.IsValid() {
		return false
	}
	settings := reflect.New(field.Type().Elem())
	settings.Elem().FieldByName("SendPingTimeout").SetInt(int64(quietTime))
	settings.Elem().FieldByName("PingTimeout").SetInt(int64(pingTimeout))
	field.Set(settings)
	return true
}

// Call sends one message, and returns the last reply.
func (c *Client) Call(ctx context.Context, method string, message []byte) ([]byte, error) {
	request := c.newCall(ctx, method)
	framed := frame(message)
	request.Body = io.NopCloser(bytes.NewReader(framed))
	request.ContentLength = int64(len(framed))
	response, err := c.calls.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	reply, err := readLast(response)
	_ = response.Body.Close()
	return reply, err
}

func (c *Client) newCall(ctx context.Context, method string) *http.Request {
	request := &http.Request{
		Method: http.MethodPost,
		URL:    &url.URL{Scheme: c.scheme, Host: c.host, Path: method},
		Header: c.callHeader,
	}
	return request.WithContext(ctx)
}

// Body opens part of a stored or growing body. A negative length reads to the end.
func (c *Client) Body(ctx context.Context, id, encoding string, offset, length int64) (io.ReadCloser, error) {
	if encoding == "" {
		encoding = "identity"
	}
	query := "offset=" + strconv.FormatInt(offset, 10)
	if length >= 0 {
		query += "&length=" + strconv.FormatInt(length, 10)
	}
	request := &http.Request{
		Method: http.MethodGet,
		URL:    &url.URL{Scheme: c.scheme, Host: c.host, Path: "/bodies/" + id + "/" + encoding, RawQuery: query},
		Header: c.bodyHeader,
	}
	began := time.Now()
	response, err := c.bodies.RoundTrip(request.WithContext(ctx))
	if err != nil {
		if time.Since(began) > c.timeout/2 {
			c.discardIdle()
		}
		return nil, err
	}
	if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	_ = response.Body.Close()
	return nil, bodyError(response.StatusCode)
}

func bodyError(status int) error {
	if status == http.StatusNotFound {
		return ErrNoBody
	}
	if status == http.StatusGone {
		return ErrBroken
	}
	return fmt.Errorf("the agent answered %d for a body", status)
}

// Disconnect ends all calls, so that the next one dials anew: under traffic, a connection that has gone
// silent would never be idle. Bodies that are being read go on.
func (c *Client) Disconnect() {
	c.mu.Lock()
	conns := c.conns
	c.conns = nil
	c.mu.Unlock()
	for _, conn := range conns {
		_ = conn.Close()
	}
	c.leases.CloseIdleConnections()
	c.discardIdle()
}

// discardIdle is for when a connection has gone silent. What silenced it, such as a firewall that has
// forgotten it, has most likely silenced the idle ones too, and each would cost another request its timeout.
func (c *Client) discardIdle() {
	c.mu.Lock()
	discardExchangers := c.discardExchangers
	c.mu.Unlock()
	if discardExchangers != nil {
		discardExchangers()
	}
	c.calls.CloseIdleConnections()
	c.bodies.CloseIdleConnections()
	if c.direct != nil {
		c.direct.disconnect()
	}
}
