package harness

import (
	"context"
	"crypto/tls"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Site is the Host of a request that names no other. All Traefiks of a scenario thus share their keys.
const Site = "site.test"

// Client asks one Traefik. It sends no Accept-Encoding of its own, decompresses nothing, keeps no
// cookies and follows no redirect. The methods that return a Client leave the receiver as it is.
type Client struct {
	// URL is where this client connects, as in http://127.0.0.1:8000.
	URL string

	t             testing.TB
	backend       *Backend
	secureAddress string
	header        http.Header
	transport     *http.Transport
	source        net.IP
	quic          *http3.Transport // replaces transport
}

// NewClient returns a client for a server that the test started itself.
func NewClient(t testing.TB, address string) *Client { return newClient(t, nil, address) }

func newClient(t testing.TB, backend *Backend, address string) *Client {
	c := &Client{URL: "http://" + address, t: t, backend: backend, header: http.Header{"Host": {Site}}, source: net.IPv4(127, 0, 0, 1)}
	c.transport = &http.Transport{
		DisableCompression:  true,
		MaxIdleConnsPerHost: 64,
		TLSClientConfig:     &tls.Config{InsecureSkipVerify: true}, // The certificate is the harness's own.
	}
	t.Cleanup(c.CloseConnections)
	return c
}

// With adds headers, such as Host or Cookie, to each request.
func (c *Client) With(headers ...string) *Client {
	changed := *c
	changed.header = c.header.Clone()
	maps.Copy(changed.header, parseHeaders(headers))
	return &changed
}

// In reports to a subtest.
func (c *Client) In(t testing.TB) *Client {
	changed := *c
	changed.t = t
	return &changed
}

func (c *Client) withOwnConnections() *Client {
	changed := *c
	changed.transport = c.transport.Clone()
	c.t.Cleanup(changed.CloseConnections)
	return &changed
}

// From connects from another loopback address: 127.0.0.2 and up, or ::1 with the option IPv6.
func (c *Client) From(ip string) *Client {
	changed := c.withOwnConnections()
	changed.source = net.ParseIP(ip)
	changed.transport.DialContext = (&net.Dialer{LocalAddr: &net.TCPAddr{IP: changed.source}}).DialContext
	if c.quic != nil {
		return changed.HTTP3()
	}
	if strings.Contains(ip, ":") {
		changed.URL = ipv6Twin(c.URL)
	}
	return changed
}

// HTTP2 speaks HTTP/2.
func (c *Client) HTTP2() *Client {
	changed := c.withOwnConnections()
	changed.transport.Protocols = new(http.Protocols)
	changed.transport.Protocols.SetHTTP2(true)
	changed.transport.Protocols.SetUnencryptedHTTP2(true)
	return changed
}

// HTTP3 speaks HTTP/3 to the entry point that the option HTTP3 adds.
func (c *Client) HTTP3() *Client {
	c.t.Helper()
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: c.source})
	Must(c.t, err)
	endpoint := &quic.Transport{Conn: socket}
	changed := c.TLS()
	changed.quic = &http3.Transport{
		DisableCompression: true,
		TLSClientConfig:    c.transport.TLSClientConfig.Clone(),
		QUICConfig:         &quic.Config{HandshakeIdleTimeout: stack.Patience, MaxIdleTimeout: stack.Patience},
		Dial: func(ctx context.Context, address string, secure *tls.Config, config *quic.Config) (*quic.Conn, error) {
			return endpoint.Dial(ctx, net.UDPAddrFromAddrPort(netip.MustParseAddrPort(address)), secure, config)
		},
	}
	c.t.Cleanup(func() { _, _, _ = changed.quic.Close(), endpoint.Close(), socket.Close() })
	return changed
}

// TLS uses the entry point that the option TLS adds.
func (c *Client) TLS() *Client {
	changed := *c
	changed.URL = "https://" + c.secureAddress
	return &changed
}

// CloseConnections closes the idle ones.
func (c *Client) CloseConnections() { c.transport.CloseIdleConnections() }

// Get asks for a path and query, and fails the test unless a whole reply comes.
func (c *Client) Get(target string, headers ...string) *Reply {
	c.t.Helper()
	return c.Go(target, headers...).Wait()
}

// AwaitHit asks until a fill that runs in the background has ended, and returns the hit.
func (c *Client) AwaitHit(target string, headers ...string) *Reply {
	c.t.Helper()
	var reply *Reply
	Eventually(c.t, target+" is a hit", func() bool {
		reply = c.Get(target, headers...)
		return reply.Says("hit")
	})
	return reply
}

// Head is Get with HEAD.
func (c *Client) Head(target string, headers ...string) *Reply {
	c.t.Helper()
	return c.Do(http.MethodHead, target, "", headers...)
}

// Post is Get with POST and a body.
func (c *Client) Post(target, body string, headers ...string) *Reply {
	c.t.Helper()
	return c.Do(http.MethodPost, target, body, headers...)
}

// Purge sends PURGE / with this X-LiteSpeed-Purge.
func (c *Client) Purge(what string, headers ...string) *Reply {
	c.t.Helper()
	return c.Do("PURGE", "/", "", append(headers, "X-LiteSpeed-Purge: "+what)...)
}

// Do is Get with any method and body.
func (c *Client) Do(method, target, body string, headers ...string) *Reply {
	c.t.Helper()
	return c.Begin(c.Request(method, target, strings.NewReader(body), headers...)).Wait()
}

// Go begins a GET and does not wait for the reply.
func (c *Client) Go(target string, headers ...string) *Pending {
	c.t.Helper()
	return c.Begin(c.Request(http.MethodGet, target, nil, headers...))
}

// Crowd begins many GETs at once.
func (c *Client) Crowd(count int, target string, headers ...string) []*Pending {
	c.t.Helper()
	crowd := make([]*Pending, count)
	for i := range crowd {
		crowd[i] = c.Go(target, headers...)
	}
	return crowd
}

// Request builds a request for Begin or RoundTrip.
func (c *Client) Request(method, target string, body io.Reader, headers ...string) *http.Request {
	c.t.Helper()
	request, err := http.NewRequestWithContext(context.Background(), method, c.URL+target, body)
	Must(c.t, err)
	request.Header = c.With(headers...).header
	request.Host = request.Header.Get("Host")
	request.Header.Del("Host")
	return request
}

// RoundTrip makes the client an http.RoundTripper.
func (c *Client) RoundTrip(request *http.Request) (*http.Response, error) {
	if c.quic != nil {
		return c.quic.RoundTrip(request)
	}
	return c.transport.RoundTrip(request)
}
