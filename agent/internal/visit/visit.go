// Package visit requests pages the way a browser does, and reports what the cache did with them.
package visit

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Presets key on what a browser can show, so only a browser's headers reach the copy that visitors get.
const (
	desktopAgent = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36 lscache"
	mobileAgent  = "Mozilla/5.0 (Linux; Android 10; K) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Mobile Safari/537.36 lscache"
	accept       = "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8"
)

// Options configures a Client.
type Options struct {
	Header    http.Header   // replaces the browser's fields of the same names
	ConnectTo string        // HOST:PORT that takes every connection; empty: the URL's host
	Insecure  bool          // accept any certificate
	Timeout   time.Duration // for one request, with its body
}

// Client keeps no cookies and follows no redirects.
type Client struct {
	header http.Header
	http   *http.Client
}

// NewClient returns a client, which the caller must close.
func NewClient(options Options) *Client {
	transport := &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		TLSClientConfig:     &tls.Config{InsecureSkipVerify: options.Insecure}, //nolint:gosec // The operator asked for it.
		ForceAttemptHTTP2:   true,
		MaxIdleConnsPerHost: 256,
	}
	if options.ConnectTo != "" {
		transport.Proxy = nil
		transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, options.ConnectTo)
		}
	}
	return &Client{AsBrowser(options.Header), &http.Client{
		Transport:     transport,
		Timeout:       options.Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// AsBrowser returns a browser's header, in which the given fields replace those of the same names.
func AsBrowser(given http.Header) http.Header {
	header := http.Header{"User-Agent": {desktopAgent}, "Accept": {accept}}
	maps.Copy(header, given)
	return header
}

// Close ends the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// Unreachable is a request that got no response.
type Unreachable struct {
	URL string
	Err error
}

func (u *Unreachable) Error() string { return fmt.Sprintf("cannot reach %s: %v", u.URL, u.Err) }

func (u *Unreachable) Unwrap() error { return u.Err }

// Open sends a GET. The caller reads and closes the body.
func (c *Client) Open(ctx context.Context, target *url.URL, extra http.Header) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, target.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header = c.header.Clone()
	maps.Copy(request.Header, extra)
	request.Host = request.Header.Get("Host")
	response, err := c.http.Do(request)
	if failed := (*url.Error)(nil); errors.As(err, &failed) {
		return nil, &Unreachable{target.Redacted(), failed.Err}
	}
	return response, err
}

// Reply is a response without its body.
type Reply struct {
	explain.Outcome
	Status       int     `json:"status"`
	Bytes        int64   `json:"bytes"`
	Milliseconds float64 `json:"milliseconds"`

	Header   http.Header `json:"-"`
	Redirect *url.URL    `json:"-"`
}

// Get reads a page to its end, which is what lets the cache store it.
func (c *Client) Get(ctx context.Context, target *url.URL, extra http.Header) (*Reply, error) {
	start := time.Now()
	response, err := c.Open(ctx, target, extra)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	reply := &Reply{Outcome: explain.OutcomeOf(response.Header), Status: response.StatusCode, Header: response.Header, Redirect: Redirect(response)}
	// These bodies are endless or huge, and reading them would store nothing.
	if reply.Detail != reason.Stream && reply.Detail != reason.TooLarge {
		if reply.Bytes, err = io.Copy(io.Discard, response.Body); err != nil {
			return nil, fmt.Errorf("%s: the body broke off after %d bytes: %w", target.Redacted(), reply.Bytes, err)
		}
	}
	reply.Milliseconds = float64(time.Since(start).Microseconds()) / 1000
	return reply, nil
}

// Redirect returns where a response sends its client, or nil.
func Redirect(response *http.Response) *url.URL {
	location, err := response.Location()
	if err != nil || response.StatusCode/100 != 3 {
		return nil
	}
	return location
}
