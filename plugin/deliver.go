package plugin

import (
	"errors"
	"io"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// How a delivery ends.
const (
	sent       = 0
	broken     = 1 // the body broke off after the headers, so the client must see an abort
	again      = 2 // nothing was sent, and the request starts over
	outOfReach = 3 // nothing was sent, and the request goes to the backend as it is
)

// How a request that starts over is changed.
const (
	asBefore       = 1
	withoutRange   = 2
	withoutSlices  = 3
	fromFirstSlice = 4
)

// answer is a response that is ready to be delivered.
type answer struct {
	retry   int          // not 0: there is no response, and the request starts over
	copy    *memory.Copy // nil: the backend sent an ESI page that cannot be read
	account *account
	cookies []string // for this client alone

	// Where the body is, if neither in the copy nor stored.
	buffer  *fill.Buffer
	growing bool           // at the agent, from another Traefik
	hold    *stream.Stream // keeps the start of the buffer until the delivery has a reader of its own

	reloadAfter bool
}

func (a *answer) letGo() {
	if a.hold != nil {
		a.hold.Close()
		a.hold = nil
	}
}

func deliver(h *handler, x *exchange, a *answer) int {
	outcome := again
	switch {
	case a.retry != 0:
		prepareRetry(x, a.retry)
	case a.copy == nil || x.rw == nil || a.copy.Entry.Meta.ESI:
		outcome = deliverDocument(h, x, a)
	case x.partial:
		outcome = deliverPart(h, x, a)
	default:
		outcome = deliverWhole(h, x, a)
	}
	if a.hold != nil {
		a.letGo()
	}
	return outcome
}

func prepareRetry(x *exchange, retry int) {
	x.noRange = x.noRange || retry == withoutRange
	x.ranged = x.ranged && !x.noRange
	x.unsliced = x.unsliced || retry == withoutSlices
	x.noSeek = x.noSeek || retry == fromFirstSlice
}

func deliverPart(h *handler, x *exchange, a *answer) int {
	entry := a.copy.Entry
	etag, modified := entry.ETag, entry.LastModified
	if entry.Status/100 == 2 {
		if status := policy.Precondition(x.req.Header, etag, modified, entry.Date); status != 0 {
			sendBodiless(h, x, a, status)
			return sent
		}
	}
	if x.req.Method == http.MethodHead {
		prepareHeader(h, x, a, 0)
		x.rw.WriteHeader(entry.Status)
		return sent
	}
	if x.ranged && entry.Status == http.StatusOK && policy.RangeApplies(x.req.Header, etag, modified) {
		return deliverRanges(h, x, a)
	}
	return deliverWhole(h, x, a)
}

// sendBodiless answers 304, 412 or 416.
func sendBodiless(h *handler, x *exchange, a *answer, status int) {
	header := prepareHeader(h, x, a, 0)
	policy.NotModifiedHeader(header)
	if status != http.StatusNotModified {
		// The refusal must not be cached downstream with the resource's lifetime.
		for _, name := range []string{"Cache-Control", "Cdn-Cache-Control", "Expires"} {
			header.Del(name)
		}
		header.Set("Content-Length", "0")
	}
	if status == http.StatusRequestedRangeNotSatisfiable {
		header.Set("Content-Range", unsatisfied(sizeOf(a)))
	}
	x.rw.WriteHeader(status)
}

// prepareHeader is the point of no return. bytes is how much of the body will be sent.
func prepareHeader(h *handler, x *exchange, a *answer, bytes int64) http.Header {
	header := x.rw.Header()
	setFields(header, a.copy)
	if a.cookies != nil {
		memory.AddField(header, "Set-Cookie", a.cookies)
	}
	labelResponse(h, x, header, a.account, a.copy.Entry)
	if bytes < 0 {
		bytes = 0
	}
	countResult(h, x, a.account, bytes)
	return header
}

// sizeOf returns the length of the answer's body, or -1.
func sizeOf(a *answer) int64 {
	if a.buffer != nil {
		return a.buffer.Length()
	}
	return memory.SizeOf(a.copy.Entry, a.copy.Body)
}

func deliverWhole(h *handler, x *exchange, a *answer) int {
	size := memory.SizeOf(a.copy.Entry, a.copy.Body)
	body, err := openBody(h, x, a, 0, size)
	if err != nil {
		return unreadable(x, a, err)
	}
	prepareHeader(h, x, a, size)
	x.rw.WriteHeader(a.copy.Entry.Status)
	if copyBody(x.rw, body, a) != nil {
		return broken
	}
	return sent
}

// copyBody closes the stream.
func copyBody(rw http.ResponseWriter, body *stream.Stream, a *answer) error {
	// What comes at the backend's pace is passed on at once.
	flushes := !a.copy.Ready && (a.buffer != nil || a.growing || a.copy.Entry.Meta.Slicing != nil)
	if flushes {
		flush(rw)
	}
	chunk, err := body.Next()
	for err == nil {
		if _, err = rw.Write(chunk); err == nil {
			if flushes {
				flush(rw)
			}
			chunk, err = body.Next()
		}
	}
	body.Close()
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
