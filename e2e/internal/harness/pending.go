package harness

import (
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Pending is a request under way. Its body is read only on demand, so until then it is a stalled client.
type Pending struct {
	reply    *Reply
	cancel   context.CancelFunc
	sent     chan struct{}
	answered chan struct{} // closed once the head has come, or the request has failed
	conn     net.Conn
	response *http.Response
	body     strings.Builder
}

// Begin sends a request and does not wait for the reply.
func (c *Client) Begin(request *http.Request) *Pending {
	ctx, cancel := context.WithTimeout(request.Context(), stack.Patience)
	reply := &Reply{t: c.t, backend: c.backend, request: request}
	p := &Pending{reply: reply, cancel: cancel, sent: make(chan struct{}), answered: make(chan struct{})}
	markSent := sync.OnceFunc(func() { close(p.sent) })
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GotConn:      func(info httptrace.GotConnInfo) { p.conn = info.Conn },
		WroteRequest: func(httptrace.WroteRequestInfo) { markSent() },
		Got1xxResponse: func(status int, header textproto.MIMEHeader) error {
			reply.Interim = append(reply.Interim, Interim{Code: status, Header: http.Header(maps.Clone(header))})
			return nil
		},
	})
	go func() {
		defer close(p.answered)
		defer markSent()
		p.response, reply.Err = c.RoundTrip(request.WithContext(ctx)) //nolint:bodyclose // Result closes it.
		if reply.Err == nil {
			reply.Code, reply.Header = p.response.StatusCode, p.response.Header
		}
	}()
	return p
}

// Sent waits until the request has been written to the connection.
func (p *Pending) Sent() *Pending {
	<-p.sent
	return p
}

// Answered reports whether the head of the reply has come.
func (p *Pending) Answered() bool {
	select {
	case <-p.answered:
		return true
	default:
		return false
	}
}

// Head waits for the status and the headers.
func (p *Pending) Head() *Reply {
	p.reply.t.Helper()
	<-p.answered
	return p.reply.whole()
}

// Expect reads the next bytes of the body and asserts that they are these.
func (p *Pending) Expect(part string) *Pending {
	p.reply.t.Helper()
	if p.Head().Err != nil {
		return p
	}
	start := p.body.Len()
	_, err := io.CopyN(&p.body, p.response.Body, int64(len(part)))
	if got := p.body.String()[start:]; got != part {
		p.reply.failf("the body goes on with %q (%v), want %q", shorten(got, 200), err, shorten(part, 200))
	}
	return p
}

// Cancel makes the client leave.
func (p *Pending) Cancel() {
	p.cancel()
	p.Result()
}

// HangUp is a Cancel in mid-body that waits until Traefik has noticed. It needs plain HTTP/1.1.
func (p *Pending) HangUp() {
	p.reply.t.Helper()
	p.Head()
	Must(p.reply.t, p.conn.(*net.TCPConn).CloseWrite())
	p.Aborted()
}

// Result reads the rest of the reply and asserts nothing. A failure is in its Err.
func (p *Pending) Result() *Reply {
	defer p.cancel()
	<-p.answered
	if p.reply.Err == nil {
		_, p.reply.Err = io.Copy(&p.body, p.response.Body)
		_ = p.response.Body.Close()
		p.reply.Text, p.reply.Trailer = p.body.String(), p.response.Trailer
	}
	return p.reply
}

// Wait reads the rest of the reply and asserts that it is whole.
func (p *Pending) Wait() *Reply {
	p.reply.t.Helper()
	return p.Result().whole()
}

// Aborted asserts that the reply is cut off in a way that the client notices.
func (p *Pending) Aborted() *Reply {
	p.reply.t.Helper()
	reply := p.Result()
	if reply.Err == nil || errors.Is(reply.Err, context.DeadlineExceeded) {
		reply.failf("want an abort, got %d bytes and error %v", len(reply.Text), reply.Err)
	}
	return reply
}
