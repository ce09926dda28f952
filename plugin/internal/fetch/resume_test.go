package fetch

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand"
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

type backend struct {
	body           []byte
	etag           string
	ranges, length bool
	breaksAfter    int // bytes of each response; 0: never
	random         *rand.Rand
	fetches        int
}

func (b *backend) fetch(_ context.Context, byteRange string, judge func(*Response) *Sink) {
	b.fetches++
	response, data := &Response{Status: http.StatusOK, Header: http.Header{}}, b.body
	if b.etag != "" {
		response.Header.Set("Etag", b.etag)
	}
	if parts, status := httpx.ParseRanges(byteRange, int64(len(data)), 1); b.ranges && status == http.StatusPartialContent {
		start, end := parts[0].Start, parts[0].Start+parts[0].Length
		response.Status = status
		response.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", start, end-1, len(data)))
		data = data[start:end]
	}
	if b.length {
		response.Header.Set("Content-Length", fmt.Sprint(len(data)))
	}
	sink, complete := judge(response), b.breaksAfter == 0 || b.breaksAfter >= len(data)
	if sink == Discard {
		return
	}
	if !complete {
		data = data[:b.breaksAfter]
	}
	for len(data) > 0 {
		n := 1 + b.random.Intn(len(data))
		if sink.Write(data[:n]) != nil {
			complete = false
			break
		}
		data = data[n:]
	}
	sink.End(complete)
}

func failing(sent []byte, cause error) *fill.Stream {
	return fill.Prepend(sent, fill.FailedStream(cause))
}

func objectOf(b *backend, size int64) *Object {
	header := http.Header{"Etag": {b.etag}}
	entry := memory.NewEntry(&wire.Entry{ID: "id", Subject: &purge.Subject{}, Bodies: []*wire.Body{{Size: size}}}, header, nil)
	return &Object{Client: context.Background(), Entry: entry, Size: size, Fetch: b.fetch}
}

func TestResumedPartIsOfOneVersionOrFails(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for i := 0; i < 5000; i++ {
		old := make([]byte, 2+random.Intn(200))
		random.Read(old)
		b := &backend{body: old, etag: []string{"", `W/"1"`, `"1"`}[random.Intn(3)], ranges: random.Intn(2) == 0, length: random.Intn(2) == 0, random: random}
		start := random.Intn(len(old))
		end := start + 1 + random.Intn(len(old)-start)
		size, length := int64(len(old)), int64(end-start)
		if random.Intn(3) == 0 {
			start = 0
			end = len(old)
			size = -1
			length = -1
		}
		o, lost, changed := objectOf(b, size), start+random.Intn(end-start+1), random.Intn(2) == 0
		if changed {
			b.body = append([]byte{}, old...)
			b.body[random.Intn(len(old))]++
			b.etag = map[string]string{`"1"`: `"2"`, `W/"1"`: `W/"1"`}[b.etag]
		}
		if random.Intn(4) == 0 {
			b.breaksAfter = 1 + random.Intn(len(old))
		}
		got, err := fill.ReadAll(Resumable(o, failing(old[start:lost], io.ErrUnexpectedEOF), int64(start), length), -1, 1<<20)
		isOld, isNew := bytes.Equal(got, old[start:end]), bytes.Equal(got, b.body[start:end]) && b.etag != `"2"`
		if (err == nil && !isOld && !isNew) || (err != nil && !changed && b.breaksAfter == 0) || b.fetches > maxResumes {
			t.Fatalf("bytes %d to %d of %d, lost at %d, changed %t, %+v: got %d bytes and %v", start, end, size, lost, changed, b, len(got), err)
		}
	}
}

func TestBackendThatBrokeOffIsNotAskedAgain(t *testing.T) {
	b := &backend{}
	if _, err := fill.ReadAll(Resumable(objectOf(b, 9), failing([]byte("half"), agentclient.ErrBroken), 0, 9), -1, 9); !errors.Is(err, agentclient.ErrBroken) || b.fetches > 0 {
		t.Errorf("got %v after %d fetches", err, b.fetches)
	}
}
