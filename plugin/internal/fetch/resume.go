package fetch

import (
	"context"
	"errors"
	"hash/crc32"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
)

// This file gets the rest of a response from the backend, when the cache loses a body that it has
// begun to send. It goes on only with bytes that provably belong to those already sent.

// One download asks the backend this often at most, and again only after it has got further.
const maxResumes = 3

var (
	// ErrChanged means that the backend now has another response.
	ErrChanged = errors.New("the backend has another version of the body")

	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// RangeFetcher asks the backend for a range, and returns when that has ended. It goes at the pace of a client, and
// ends with it. With a context that never ends it is for the store, and ends if it stalls.
type RangeFetcher func(client context.Context, byteRange string, judge func(response *Response) *Sink)

// Object is one request's way to the backend's copy of an entry.
type Object struct {
	Client context.Context
	Entry  *memory.Entry
	Size   int64 // -1 if it is unknown
	Fetch  RangeFetcher
}

// download is a part of an object on its way to a client.
type download struct {
	object  *Object
	current *fill.Stream
	start   int64
	at      int64
	end     int64 // -1: the object's

	// Without a validator, what has been sent is fetched again and compared.
	compares bool
	sum      uint32

	resumes   int
	resumedAt int64
}

// Resumable returns a stream that outlives the given one, which reads this part of the object.
func Resumable(o *Object, first *fill.Stream, offset, length int64) *fill.Stream {
	d := &download{object: o, current: first, start: offset, at: offset, end: offset + length, compares: !hasValidator(o.Entry), resumedAt: -1}
	if length < 0 {
		d.end = -1
	}
	return &fill.Stream{Next: func() ([]byte, error) { return nextChunk(d) }, Close: func() { d.current.Close() }}
}

func nextChunk(d *download) ([]byte, error) {
	chunk, err := d.current.Next()
	for err != nil && mayResume(d, err) {
		resume(d)
		chunk, err = d.current.Next()
	}
	d.at += int64(len(chunk))
	if d.compares {
		d.sum = crc32.Update(d.sum, castagnoli, chunk)
	}
	return chunk, err
}

// mayResume leaves out the faults that a client would meet without a cache too, and damage, which drops the entry.
func mayResume(d *download, cause error) bool {
	for _, final := range []error{io.EOF, agentclient.ErrBroken, storage.ErrDamaged, ErrChanged} {
		if errors.Is(cause, final) {
			return false
		}
	}
	return d.object.Client.Err() == nil && d.resumes < maxResumes && d.at > d.resumedAt && policy.Coding(d.object.Entry.Header()) == ""
}

func resume(d *download) {
	d.current.Close()
	d.resumes++
	d.resumedAt = d.at
	if d.at == d.end {
		d.current = fill.StreamOf(nil)
	} else if d.compares {
		d.current = openRange(d.object, &wanted{start: d.start, end: d.end, sent: d.at - d.start, sum: d.sum})
	} else {
		d.current = openRange(d.object, &wanted{start: d.at, end: d.end})
	}
}

// hasValidator reports whether the headers alone tell the versions of a body apart (RFC 9110, 8.8.2.2).
func hasValidator(e *memory.Entry) bool {
	if etag := memory.OriginETag(e); etag != "" {
		return !strings.HasPrefix(etag, "W/")
	}
	modified, err := http.ParseTime(e.LastModified)
	date, dateErr := http.ParseTime(e.Date)
	return err == nil && dateErr == nil && date.Sub(modified) >= time.Minute
}
