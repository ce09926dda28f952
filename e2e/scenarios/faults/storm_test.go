// Package faults breaks the agent and its disk while visitors read and editors purge.
package faults

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m, harness.LongTimeout()) }

const (
	documentCount = 24
	readerCount   = 4
	// An editor waits for this many reads between purges, so that entries live long enough to be hit.
	readsPerPurge = 12
)

// The memory tier takes only the smallest documents, so that most hits depend on the agent.
func config() harness.Config {
	return harness.Config{"memory": "256k", "memoryObjectSize": "16k", "purgeAllowed": "127.0.0.1"}
}

// document is a page, a visitor's private page, or a download. Its body follows from its version.
type document struct {
	number  int
	filler  string
	version atomic.Int64 // at the backend
	purged  atomic.Int64 // the latest version whose purge has returned
}

func (d *document) path() string { return "/documents/" + strconv.Itoa(d.number) }

func (d *document) private() bool { return d.number%5 == 1 }

// A download is streamed, so its client can see an abort where a page's never may.
func (d *document) download() bool { return d.number == 0 }

// body has the version in every part, so a mix of two versions is not the body of either.
func (d *document) body(version int64, visitor string) string {
	if !d.private() {
		visitor = "anyone"
	}
	return strings.Repeat(fmt.Sprintf("%d of %s for %s\n%s", version, d.path(), visitor, d.filler), 16)
}

func (d *document) serve(w http.ResponseWriter, r *http.Request) {
	control, tag, visitor := harness.Public, "X-LiteSpeed-Tag: all, doc-%d", ""
	if cookie, err := r.Cookie("PHPSESSID"); err == nil && d.private() {
		control, tag, visitor = harness.Private, "X-LiteSpeed-Tag: public:all, public:doc-%d", cookie.Value
	}
	body, headers := d.body(d.version.Load(), visitor), []string{control, fmt.Sprintf(tag, d.number)}
	if d.number%3 == 2 {
		harness.SetHeaders(w, append(headers, "Content-Type: text/html")...)
		harness.Send(w, body[:len(body)/2])
		harness.Send(w, body[len(body)/2:])
		return
	}
	harness.Write(w, http.StatusOK, body, headers...)
}

// storm is visitors and an editor, who go on until the test ends it. Every reply is checked.
type storm struct {
	*harness.Scenario
	t         *testing.T
	documents []*document

	reads, diskHits, purges, aborts atomic.Int64

	over    atomic.Bool
	turns   chan struct{}
	readers sync.WaitGroup
	editor  sync.WaitGroup
}

func newStorm(t *testing.T, s *harness.Scenario) *storm {
	st := &storm{Scenario: s, t: t}
	for n := range documentCount {
		d := &document{number: n}
		size := []int{1 << 10, 8 << 10, 40 << 10, 150 << 10}[n%4]
		if d.download() {
			size = 1200 << 10
		}
		d.filler = harness.Noise(byte(n), size/16)
		s.Backend.Handle(d.path(), d.serve)
		st.documents = append(st.documents, d)
	}
	s.Backend.Handle("/edit", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "saved", "X-LiteSpeed-Purge: "+r.URL.Query().Get("purge"))
	})
	t.Cleanup(st.pause)
	st.resume()
	return st
}

func (st *storm) resume() {
	st.over.Store(false)
	st.turns = make(chan struct{}, 1)
	for n := range readerCount {
		st.readers.Go(func() {
			r := rand.New(rand.NewPCG(uint64(n), uint64(st.reads.Load())))
			for !st.over.Load() && !st.t.Failed() {
				st.read(st.Traefiks[r.IntN(len(st.Traefiks))], st.documents[r.IntN(documentCount)], fmt.Sprint("visitor", n%2), r.IntN(2) == 0)
				if st.reads.Add(1)%readsPerPurge == 0 {
					select {
					case st.turns <- struct{}{}:
					default:
					}
				}
			}
		})
	}
	st.editor.Go(func() {
		r := rand.New(rand.NewPCG(readerCount, uint64(st.reads.Load())))
		for range st.turns {
			st.edit(r)
		}
	})
}

func (st *storm) pause() {
	if !st.over.Swap(true) {
		st.readers.Wait()
		close(st.turns)
		st.editor.Wait()
	}
}

func (st *storm) read(traefik *harness.Traefik, d *document, visitor string, compressed bool) *harness.Reply {
	headers := []string{"Cookie: PHPSESSID=" + visitor}
	if compressed {
		headers = append(headers, "Accept-Encoding: gzip")
	}
	oldest := d.purged.Load()
	reply := traefik.Go(d.path(), headers...).Result()
	if reply.Err != nil && d.download() {
		st.aborts.Add(1)
		return reply
	}
	body := decoded(reply)
	var version int64
	_, _ = fmt.Sscan(body[:min(len(body), 20)], &version)
	status := reply.Header.Get("Cache-Status")
	switch {
	case reply.Err != nil || reply.Code != http.StatusOK:
		st.t.Errorf("%s failed: status %d, %v (%s)", d.path(), reply.Code, reply.Err, status)
	case body != d.body(version, visitor):
		st.t.Errorf("%s: %s got a wrong body of %d bytes, %.50q (%s)", d.path(), visitor, len(body), body, status)
	case version < oldest:
		st.t.Errorf("%s: got version %d after the purge for version %d (%s)", d.path(), version, oldest, status)
	case reply.Says("detail=disk"):
		st.diskHits.Add(1)
	}
	return reply
}

func decoded(reply *harness.Reply) string {
	if reply.Header.Get("Content-Encoding") != "gzip" {
		return reply.Text
	}
	var body bytes.Buffer
	reader, err := gzip.NewReader(strings.NewReader(reply.Text))
	if err == nil {
		_, err = io.Copy(&body, reader)
	}
	if err != nil {
		return err.Error()
	}
	return body.String()
}

// edit changes one document or all, and purges on a backend's response or by a PURGE request.
func (st *storm) edit(r *rand.Rand) {
	n := r.IntN(documentCount)
	edited, tag := st.documents[n:n+1], fmt.Sprint("tag=doc-", n)
	if r.IntN(25) == 0 {
		edited, tag = st.documents, "tag=all"
	}
	for _, d := range edited {
		d.version.Add(1)
	}
	traefik := st.Traefiks[r.IntN(len(st.Traefiks))]
	request := traefik.Request(http.MethodGet, "/edit?purge="+tag, nil)
	if r.IntN(2) == 0 {
		request = traefik.Request("PURGE", "/", nil, "X-LiteSpeed-Purge: "+tag)
	}
	reply := traefik.Begin(request).Result()
	if reply.Err != nil || reply.Code/100 != 2 {
		st.t.Errorf("%s %s failed: status %d, %v", request.Method, tag, reply.Code, reply.Err)
		return
	}
	for _, d := range edited {
		d.purged.Store(d.version.Load())
	}
	st.purges.Add(1)
}

// await returns once a counter has risen by so much.
func (st *storm) await(what string, counter *atomic.Int64, rise int) {
	st.t.Helper()
	want := counter.Load() + int64(rise)
	harness.Eventually(st.t, what, func() bool { return counter.Load() >= want || st.t.Failed() })
	if st.t.Failed() {
		st.t.FailNow()
	}
}

// endure lets the storm go on through some reads and purges.
func (st *storm) endure(reads int) {
	st.t.Helper()
	st.await("more reads", &st.reads, reads)
	st.await("another purge", &st.purges, 1)
}

func (st *storm) awaitDiskHits() {
	st.t.Helper()
	st.await("hits from the disk", &st.diskHits, 10)
}

// finish ends the storm, and checks that the cache has come through it in working order.
func (st *storm) finish() {
	st.t.Helper()
	st.awaitDiskHits()
	st.pause()
	for _, d := range st.documents {
		harness.Eventually(st.t, d.path()+" to be a hit again", func() bool {
			fetches := st.Backend.Count(d.path())
			reply := st.read(st.Traefik, d, "visitor0", false)
			return reply.Err == nil && reply.Says("hit") && st.Backend.Count(d.path()) == fetches
		})
	}
	st.t.Logf("%d reads, %d hits from the disk, %d purges, %d aborted downloads",
		st.reads.Load(), st.diskHits.Load(), st.purges.Load(), st.aborts.Load())
}

// How the plugin reads bodies.
const (
	socket = "socket"
	files  = "files"
)

// eachWay runs a scenario both ways under `make e2e`, and else the way that its fault touches most.
func eachWay(t *testing.T, exposed string, config harness.Config, scenario func(*testing.T, *harness.Scenario), options ...harness.Option) {
	t.Parallel()
	for way, options := range map[string][]harness.Option{socket: options, files: append([]harness.Option{harness.SharedStore()}, options...)} {
		if way == exposed || harness.RealTraefik() {
			t.Run(way, func(t *testing.T) { scenario(t, harness.Start(t, config, options...)) })
		}
	}
}
