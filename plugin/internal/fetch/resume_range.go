package fetch

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/invalidate"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

const chunkSize = 32 << 10

var errCut = errors.New("the backend did not send the rest of the body")

// wanted is a run of an object's bytes. The client has the first of them already.
type wanted struct {
	start, end int64 // end is -1 for the object's
	sent       int64
	sum        uint32 // of the sent ones
}

// transfer is one response on its way into a pipe. The goroutine that calls the backend owns it.
type transfer struct {
	object *Object
	wanted *wanted
	out    *io.PipeWriter
	at     int64 // in the object, of the next byte to come
	sum    uint32
	result error
}

// OpenRange reads part of an object straight from the backend, at the client's pace. length must be positive.
func OpenRange(o *Object, offset, length int64) *fill.Stream {
	return openRange(o, &wanted{start: offset, end: offset + length})
}

func openRange(o *Object, w *wanted) *fill.Stream {
	ctx, cancel := context.WithCancel(o.Client)
	in, out := io.Pipe()
	t := &transfer{object: o, wanted: w, out: out, result: errCut}
	host.Go(func() { runTransfer(ctx, t) })
	buffer := make([]byte, chunkSize)
	read := func() ([]byte, error) {
		n, err := in.Read(buffer)
		return buffer[:n], err
	}
	return &fill.Stream{Next: read, Close: func() {
		cancel()
		_ = in.Close()
	}}
}

func runTransfer(ctx context.Context, t *transfer) {
	defer func() { _ = t.out.CloseWithError(t.result) }()
	byteRange := "bytes=" + strconv.FormatInt(t.wanted.start, 10) + "-"
	if t.wanted.end >= 0 {
		byteRange = httpx.RangeHeader(t.wanted.start, t.wanted.end)
	}
	t.object.Fetch(ctx, byteRange, func(response *Response) *Sink { return judgeRange(t, response) })
}

func judgeRange(t *transfer, response *Response) *Sink {
	header := response.Header
	first, length, total := int64(0), policy.Length(header), policy.Length(header)
	valid := response.Status == http.StatusOK
	if response.Status == http.StatusPartialContent || header["Content-Range"] != nil {
		first, length, total, valid = httpx.ParseContentRange(header.Get("Content-Range"))
	}
	if !valid || first > t.wanted.start || policy.Coding(header) != "" {
		return Discard
	}
	if !sameVersion(t.object, header, total) {
		t.result = ErrChanged
		return Discard
	}
	t.at = first
	// Where the object's length was unknown, only a response that reaches its end can end the stream.
	reachesEnd := first+length == total
	return &Sink{
		Write: func(data []byte) error { return takeRange(t, data) },
		End:   func(complete bool) { finishTransfer(t, complete && reachesEnd && (total < 0 || t.at == total)) },
	}
}

func sameVersion(o *Object, header http.Header, total int64) bool {
	etag, modified := header.Get("Etag"), header.Get("Last-Modified")
	if hasValidator(o.Entry) && (strings.HasPrefix(etag, "W/") || etag+modified == "") {
		return false
	}
	return (total < 0 || o.Size < 0 || total == o.Size) && (modified == "" || modified == o.Entry.LastModified) &&
		strings.TrimPrefix(etag, "W/") == strings.TrimPrefix(memory.OriginETag(o.Entry), "W/")
}

// takeRange skips what was not asked for, compares what the client has, and passes on the rest.
func takeRange(t *transfer, data []byte) error {
	w := t.wanted
	if t.at == w.end {
		return ErrUnwanted
	}
	data = data[len(advance(t, data, w.start)):]
	again := advance(t, data, w.start+w.sent)
	t.sum = crc32.Update(t.sum, castagnoli, again)
	data = data[len(again):]
	if t.at == w.start+w.sent && t.sum != w.sum {
		t.result = ErrChanged
		return ErrChanged
	}
	if w.end >= 0 {
		data = advance(t, data, w.end)
	} else {
		t.at += int64(len(data))
	}
	if len(data) == 0 {
		return nil
	}
	_, err := t.out.Write(data)
	return err
}

// advance returns the bytes that lie before an offset, and moves past them.
func advance(t *transfer, data []byte, until int64) []byte {
	if t.at >= until {
		return nil
	}
	if int64(len(data)) > until-t.at {
		data = data[:until-t.at]
	}
	t.at += int64(len(data))
	return data
}

func finishTransfer(t *transfer, reachedEnd bool) {
	w := t.wanted
	whole := t.at == w.end || (w.end < 0 && reachedEnd && t.at >= w.start+w.sent)
	if whole && t.sum == w.sum {
		t.result = io.EOF
	}
}

// RangesFor returns a request's way to ask the backend for ranges.
func RangesFor(b *Backend, r *request.Request) RangeFetcher {
	return func(client context.Context, byteRange string, judge func(response *Response) *Sink) {
		fetchRange(client, b, r, byteRange, judge)
	}
}

// fetchRange is a RangeFetcher. The call holds nothing, so it needs no Fetch.
func fetchRange(client context.Context, b *Backend, r *request.Request, byteRange string, judge func(response *Response) *Sink) {
	fence, terms := lease.NewFence(b.Cache.Link, host.Now()), &Terms{Settings: b.Settings, Alone: Stop}
	if client.Done() == nil {
		terms.Alone = Finish
	}
	tether := NewTether(host.Detach(r.HTTP.Context(), false), terms)
	stop := host.OnDone(client, func() { LoseReaders(tether) })
	call := &Call{Next: b.Next, Tether: tether, Further: true}
	call.Request = request.Outbound(callContext(tether.Context, b, r.HTTP), r, &request.Form{Whole: true, Canonical: true, Range: byteRange})
	call.Judge = func(response *Response) *Sink {
		if invalidate.Carries(response.Header) {
			invalidate.Apply(b.Cache, fence, r, response.Status, response.Header)
		}
		return judge(response)
	}
	RunCall(call)
	stop()
}
