package fetch

import (
	"net/http"
	"net/http/httptrace"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// A retry middleware in front of the cache gives up once any call has reached a server, and knows
// nothing of calls in the background. So the cache tries the next server for those itself.

// With one of two servers dead, a call then fails once in a thousand times at worst.
const maxAttempts = 10

type insistence struct {
	sent  *int32
	again bool
}

func insist(c *Call) {
	asked := c.Request
	for attempt := 1; attempt < maxAttempts && asked.ContentLength == 0; attempt++ {
		if !attemptFails(c, asked) {
			return
		}
		c.state = awaitingHead
		c.answered = false
		c.failed = false
		c.returned = false
		c.discarded = 0
	}
	c.insisting = nil
	c.Request = asked
	callNext(c)
}

// attemptFails sends a copy, because later middlewares change their request.
func attemptFails(c *Call, asked *http.Request) bool {
	sent := new(int32)
	hooks := &httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) { atomic.StoreInt32(sent, 1) }}
	c.insisting = &insistence{sent: sent}
	c.Request = asked.Clone(httptrace.WithClientTrace(asked.Context(), hooks))
	callNext(c)
	return c.insisting.again
}

// repeats reports whether a head is the proxy's error for a server that it could not reach.
func repeats(c *Call, status int) bool {
	unreached := (status == http.StatusBadGateway || status == http.StatusGatewayTimeout) && c.header["Date"] == nil &&
		atomic.LoadInt32(c.insisting.sent) == 0
	c.insisting.again = unreached && host.Retries(c.Request.Context())
	return c.insisting.again
}
