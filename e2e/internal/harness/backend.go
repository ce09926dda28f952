package harness

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// Headers that many scenarios give their pages.
const (
	Public  = "X-LiteSpeed-Cache-Control: public,max-age=600"
	Private = "X-LiteSpeed-Cache-Control: private,max-age=600"
	NoCache = "X-LiteSpeed-Cache-Control: no-cache"
)

// recordedBody is how much of a request's body is kept.
const recordedBody = 1 << 20

// Backend is a scripted origin that records what it is asked. Its Date follows the scenario's clock.
// A path is matched exactly, without the query, and the path "*" stands for any other.
type Backend struct {
	URL string

	t      testing.TB
	server *http.Server

	mutex    sync.Mutex
	clock    *clock
	handlers map[string]http.HandlerFunc
	holds    map[string]*Gate
	requests []*Request
}

// Request is what the backend received.
type Request struct {
	Method, Host, Path, URI string
	Header                  http.Header

	mutex sync.Mutex
	body  bytes.Buffer
}

// Body returns the first megabyte of what the handler has read.
func (r *Request) Body() string {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	return r.body.String()
}

type recordingBody struct {
	io.ReadCloser
	request *Request
}

func (b recordingBody) Read(buffer []byte) (int, error) {
	n, err := b.ReadCloser.Read(buffer)
	b.request.mutex.Lock()
	defer b.request.mutex.Unlock()
	b.request.body.Write(buffer[:min(n, recordedBody-b.request.body.Len())])
	return n, err
}

// NewBackend starts a further backend, for RouteTo or Pool.
func NewBackend(t testing.TB) *Backend { return startBackend(t, &clock{}) }

func (b *Backend) follow(clock *clock) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.clock = clock
}

func startBackend(t testing.TB, clock *clock) *Backend {
	t.Helper()
	b := &Backend{URL: "http://" + FreeAddress(), t: t, clock: clock, handlers: map[string]http.HandlerFunc{}, holds: map[string]*Gate{}}
	b.Start()
	t.Cleanup(b.Stop)
	return b
}

// Start makes a stopped backend listen again.
func (b *Backend) Start() {
	b.t.Helper()
	listener, err := net.Listen("tcp", strings.TrimPrefix(b.URL, "http://"))
	Must(b.t, err)
	server := &http.Server{Handler: http.HandlerFunc(b.serve), Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	b.server = server
	go func() { _ = server.Serve(listener) }()
}

// Stop cuts the backend's connections and refuses new ones.
func (b *Backend) Stop() { _ = b.server.Close() }

func (b *Backend) serve(w http.ResponseWriter, r *http.Request) {
	request := &Request{Method: r.Method, Host: r.Host, Path: r.URL.Path, URI: r.RequestURI, Header: r.Header.Clone()}
	r.Body = recordingBody{r.Body, request}

	b.mutex.Lock()
	b.requests = append(b.requests, request)
	handler, found := b.handlers[r.URL.Path]
	if !found {
		handler = b.handlers["*"]
	}
	hold, clock := cmp.Or(b.holds[r.URL.Path], b.holds["*"]), b.clock
	b.mutex.Unlock()

	if hold != nil {
		hold.Wait()
	}
	w.Header().Set("Date", clock.now().UTC().Format(http.TimeFormat))
	if handler == nil {
		handler = http.NotFound
	}
	handler(w, r)
}

// Handle sets or replaces the handler of a path. A request keeps the handler that it found on arrival.
func (b *Backend) Handle(path string, handler http.HandlerFunc) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.handlers[path] = handler
}

// Page answers with 200.
func (b *Backend) Page(path, body string, headers ...string) {
	b.Respond(path, http.StatusOK, body, headers...)
}

// Respond answers every request alike, whatever its conditions and range.
func (b *Backend) Respond(path string, status int, body string, headers ...string) {
	b.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		Write(w, status, body, headers...)
	})
}

// Counter answers "1", then "2", and so on, which shows the fetch that a reply came from.
func (b *Backend) Counter(path string, headers ...string) {
	var mutex sync.Mutex
	served := map[string]int{}
	b.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		mutex.Lock()
		served[r.URL.Path]++
		count := served[r.URL.Path]
		mutex.Unlock()
		Write(w, http.StatusOK, fmt.Sprint(count), headers...)
	})
}

// File answers as a file server does: it obeys ranges, and conditions on the ETag and
// Last-Modified among its headers.
func (b *Backend) File(path, body string, headers ...string) {
	b.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/octet-stream")
		SetHeaders(w, headers...)
		modified, err := http.ParseTime(w.Header().Get("Last-Modified"))
		if err != nil {
			modified = time.Time{}
		}
		http.ServeContent(w, r, "", modified, strings.NewReader(body))
	})
}

// Hold keeps requests for a path from their handler until the gate opens.
func (b *Backend) Hold(path string) *Gate {
	gate := NewGate(b.t)
	b.mutex.Lock()
	defer b.mutex.Unlock()
	b.holds[path] = gate
	return gate
}

// Unhold lets new requests for a path pass, while those at its gate go on waiting.
func (b *Backend) Unhold(path string) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	delete(b.holds, path)
}

// Requests returns the requests for a path, or all of them for "*", oldest first.
func (b *Backend) Requests(path string) []*Request {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	return slices.DeleteFunc(slices.Clone(b.requests), func(r *Request) bool { return path != "*" && r.Path != path })
}

// Count is the number of Requests.
func (b *Backend) Count(path string) int { return len(b.Requests(path)) }

// Last returns the latest request for a path.
func (b *Backend) Last(path string) *Request {
	b.t.Helper()
	requests := b.Requests(path)
	if len(requests) == 0 {
		b.t.Fatalf("the backend was never asked for %s", path)
	}
	return requests[len(requests)-1]
}

// Fetches asserts the Count of a path.
func (b *Backend) Fetches(path string, want int) {
	b.t.Helper()
	if got := b.Count(path); got != want {
		b.t.Errorf("the backend had %d requests for %s, want %d", got, path, want)
	}
}

// AwaitFetches waits until a path has been asked for at least this often.
func (b *Backend) AwaitFetches(path string, want int) {
	b.t.Helper()
	if !stack.Poll(func() bool { return b.Count(path) >= want }) {
		b.t.Fatalf("the backend had %d requests for %s, want %d", b.Count(path), path, want)
	}
}

// Write sends a whole response, as HTML unless the headers say otherwise.
func Write(w http.ResponseWriter, status int, body string, headers ...string) {
	if status != http.StatusNoContent && status != http.StatusNotModified {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Content-Length", fmt.Sprint(len(body)))
	}
	SetHeaders(w, headers...)
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body)
}

// SetHeaders sets response headers. A name can repeat, and a name with no colon removes the header.
func SetHeaders(w http.ResponseWriter, headers ...string) {
	for name, values := range parseHeaders(headers) {
		w.Header()[name] = values
	}
}

// Send writes a part of a body and flushes it.
func Send(w http.ResponseWriter, part string) {
	_, _ = io.WriteString(w, part)
	_ = http.NewResponseController(w).Flush()
}

// Die cuts the connection of the handler that calls it.
func Die() { panic(http.ErrAbortHandler) }

// Noise returns bytes that do not compress, the same for the same seed.
func Noise(seed byte, size int) string {
	noise := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(noise)
	return string(noise)
}

func parseHeaders(lines []string) http.Header {
	header := http.Header{}
	for _, line := range lines {
		if name, value, hasValue := strings.Cut(line, ":"); hasValue {
			header.Add(name, strings.TrimSpace(value))
		} else {
			header[http.CanonicalHeaderKey(name)] = nil
		}
	}
	return header
}
