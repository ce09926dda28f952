package fetch

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// This file makes one call of the backend. It reports the head of the response, and takes the body
// wherever it is told. It knows nothing of keys or entries.

// The states of a call. It leaves the first for one of the others, and stays there.
const (
	awaitingHead = iota
	relaying     // the body goes straight to the client
	collecting   // it goes to a Sink
	discarding
	hijacked
)

// How a call ends.
const (
	Complete = iota
	Broken   // the body is not whole
	Hijacked
	Unjudged // Judge panicked
)

// An unwanted body is read this far, which keeps the backend's connection usable.
const maxDiscarded = 64 << 10

// ErrUnwanted ends a body of which no more is needed.
var ErrUnwanted = errors.New("lscache: the rest of the response is not needed")

// Sink takes a body. End is called once, after the last Write.
type Sink struct {
	Write func(data []byte) error
	End   func(complete bool)
}

var (
	// Relay is the Sink for a response whose head has been written to the client.
	Relay = &Sink{}
	// Discard is the Sink for a body that nobody needs.
	Discard = &Sink{}
)

// Call is the backend's http.ResponseWriter. The caller sets the exported fields. The rest belong to
// the goroutine that runs the call.
type Call struct {
	Next    http.Handler
	Request *http.Request
	Client  http.ResponseWriter // nil unless the call runs on the client's own goroutine
	Tether  *Tether             // may be nil
	Trace   *Trace              // may be nil
	// Judge gets the final head, once.
	Judge func(response *Response) *Sink
	// Further says that this is not the first call for a visitor's own request.
	Further bool

	state     int
	header    http.Header
	answered  bool
	failed    bool
	returned  bool // the backend's handler did, without a panic
	flushing  int
	sink      *Sink
	discarded int
	insisting *insistence // set while another attempt may follow
}

// RunCall makes the call, and returns how it has ended.
func RunCall(c *Call) int {
	if c.Tether != nil {
		defer func() { untie(c.Tether) }()
	}
	if c.Further {
		insist(c)
	} else {
		callNext(c)
	}
	if c.state != relaying {
		return finish(c)
	}
	if c.failed || !c.returned {
		return Broken
	}
	return Complete
}

// callNext outlives the panic with which Traefik's proxy reports a body that breaks off.
func callNext(c *Call) {
	defer recoverBackend()
	// Without Traefik's placeholder, a compress behind the cache guesses a type.
	c.header = http.Header{"Content-Type": nil}
	c.Next.ServeHTTP(c, c.Request)
	c.returned = true
}

func recoverBackend() {
	if cause := recover(); cause != nil {
		reportPanic(cause)
	}
}

func reportPanic(cause interface{}) {
	if text := fmt.Sprint(cause); text != http.ErrAbortHandler.Error() {
		host.Errorf("panic behind the cache: %s", text)
	}
}

func finish(c *Call) int {
	if c.state == hijacked {
		return Hijacked
	}
	if !c.answered {
		answerForBackend(c)
	}
	complete := c.returned && !c.failed
	if c.state == collecting {
		c.sink.End(complete)
	}
	switch {
	case c.state == awaitingHead:
		return Unjudged
	case complete:
		return Complete
	}
	return Broken
}

func answerForBackend(c *Call) {
	if c.returned {
		takeHead(c, http.StatusOK)
		return
	}
	c.header = http.Header{"Content-Length": {"0"}}
	takeHead(c, http.StatusBadGateway)
}

// Header is the client's own once the response is relayed, so that trailers reach it.
func (c *Call) Header() http.Header {
	return c.header
}

func (c *Call) WriteHeader(status int) {
	switch {
	case c.answered:
		// Traefik's fast proxy reports a broken body by writing an error into the same response.
		c.failed = true
	case status >= http.StatusOK || status == http.StatusSwitchingProtocols:
		takeHead(c, status)
	case c.Client != nil:
		deliver.Interim(c.Client, status, c.header)
	}
}

func takeHead(c *Call, status int) {
	c.answered = true
	if c.insisting != nil && repeats(c, status) {
		c.state = discarding
		return
	}
	if c.header["Content-Type"] == nil {
		delete(c.header, "Content-Type")
	}
	response := &Response{Status: status, Header: c.header, Request: c.Request, trace: c.Trace}
	c.sink = c.Judge(response)
	switch c.sink {
	case Relay:
		startRelay(c, response)
	case Discard:
		c.state = discarding
	default:
		c.state = collecting
	}
	if c.Tether != nil {
		headHasCome(c.Tether, c.state == relaying)
	}
}

func startRelay(c *Call, response *Response) {
	c.state = relaying
	c.header = c.Client.Header()
	if len(response.Header["Content-Length"]) == 0 && Streams(response) {
		c.flushing = deliver.FlushAlways
		deliver.Flush(c.Client)
	}
}

func (c *Call) Write(data []byte) (int, error) {
	if c.state == relaying && !c.failed {
		return deliver.Write(c.Client, data, c.flushing)
	}
	return takeBody(c, data)
}

func takeBody(c *Call, data []byte) (int, error) {
	if !c.answered {
		takeHead(c, http.StatusOK)
		return c.Write(data)
	}
	if c.Tether != nil {
		madeProgress(c.Tether)
	}
	var err error
	switch {
	case c.state == collecting && !c.failed:
		err = c.sink.Write(data)
	case c.discarded > maxDiscarded:
		err = ErrUnwanted
	default:
		c.discarded += len(data)
	}
	if err != nil {
		return 0, err
	}
	return len(data), nil
}

// Hijack serves WebSockets and other upgrades.
func (c *Call) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if c.Client == nil {
		return nil, nil, http.ErrNotSupported
	}
	conn, buffered, err := deliver.Hijack(c.Client)
	if err == nil {
		c.state = hijacked
		// Traefik writes the 101 itself, from this header.
		c.header = c.Client.Header()
	}
	if err == nil && c.Tether != nil {
		upgraded(c.Tether)
	}
	return conn, buffered, err
}
