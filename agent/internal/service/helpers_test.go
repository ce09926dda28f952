package service_test

import (
	"context"
	"io"
	"net/http"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	miss        = pb.LookupResponse_OUTCOME_MISS
	fresh       = pb.LookupResponse_OUTCOME_FRESH
	vary        = pb.LookupResponse_OUTCOME_VARY
	claimed     = pb.LookupResponse_OUTCOME_CLAIMED
	busy        = pb.LookupResponse_OUTCOME_BUSY
	filling     = pb.LookupResponse_OUTCOME_FILLING
	uncacheable = pb.LookupResponse_OUTCOME_UNCACHEABLE
)

// agent adds the steps of a plugin to a running agent.
type agent struct {
	*agenttest.Agent
	t *testing.T
}

func start(t *testing.T, args ...string) *agent {
	t.Helper()
	return &agent{Agent: agenttest.Start(t, args...), t: t}
}

func startWithLease(t *testing.T, lease time.Duration, args ...string) *agent {
	t.Helper()
	options := agenttest.Options(t, args...)
	options.Lease = lease
	return &agent{Agent: agenttest.StartWith(t, options), t: t}
}

func (a *agent) restart() *agent {
	a.Stop()
	return start(a.t, "--dir", a.Dir)
}

// page is an entry whose key is its URL.
func page(url string, tags ...string) *pb.Entry {
	return agenttest.Complete(&pb.Entry{
		Subject: &pb.Subject{Middleware: "cache", Site: "example.com", Host: "example.com", Url: url, Key: url, Tags: tags},
	})
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %.200v, want %.200v", what, got, want)
	}
}

func fails(t *testing.T, what string, err error, want codes.Code) {
	t.Helper()
	if status.Code(err) != want {
		t.Fatalf("%s: got %v, want %v", what, err, want)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func ask(key string) *pb.LookupRequest {
	return &pb.LookupRequest{Key: key, Variants: []string{""}, InlineLimit: 1 << 20, Now: time.Now().UnixMilli()}
}

func contend(key string, wait time.Duration) *pb.LookupRequest {
	request := ask(key)
	request.ClaimName, request.WaitMs, request.ClaimAgeMs = key, wait.Milliseconds(), time.Hour.Milliseconds()
	return request
}

func (a *agent) lookup(request *pb.LookupRequest, want pb.LookupResponse_Outcome) *pb.LookupResponse {
	a.t.Helper()
	response := must(a.Cache.Lookup(a.t.Context(), request))
	if response.Outcome != want {
		a.t.Fatalf("lookup of %s %q: got %v, want %v", request.Key, request.Variants, response.Outcome, want)
	}
	return response
}

func (a *agent) serves(key, body string) {
	a.t.Helper()
	equal(a.t, "body of "+key, string(a.lookup(ask(key), fresh).Entry.Bodies[0].Data), body)
}

func (a *agent) lacks(key string) {
	a.t.Helper()
	if entry := a.lookup(ask(key), miss).Entry; entry != nil {
		a.t.Fatalf("%s is still stored: %v", key, entry)
	}
}

func tag(name string) *pb.Selector {
	return &pb.Selector{Kind: pb.Selector_KIND_TAG, Value: name, Site: "example.com"}
}

func (a *agent) purge(selectors ...*pb.Selector) int64 {
	return must(a.Cache.Purge(a.t.Context(), &pb.PurgeRequest{Selectors: selectors})).Count
}

func (a *agent) stats() *pb.StatsResponse {
	return must(a.Cache.Stats(a.t.Context(), &pb.StatsRequest{}))
}

func (a *agent) get(path string) *http.Response {
	response := must(a.HTTP.Do(must(http.NewRequestWithContext(a.t.Context(), http.MethodGet, "http://agent/bodies/"+path, nil))))
	a.t.Cleanup(func() { _ = response.Body.Close() })
	return response
}

func (a *agent) fetch(path string) (code int, body string) {
	response := a.get(path)
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

// writer is a put under way.
type writer struct {
	stream pb.Cache_PutClient
	abort  context.CancelFunc
}

// open starts a put, and returns once the agent has written its first bytes.
func (a *agent) open(entry *pb.Entry, claim string, size int64, first string) *writer {
	ctx, cancel := context.WithCancel(a.t.Context())
	w := &writer{stream: must(a.Cache.Put(ctx)), abort: cancel}
	_ = w.stream.Send(&pb.PutRequest{Head: &pb.PutHead{Entry: entry, Fence: a.Service.Fence(), Claim: claim, Size: size}})
	w.write(first)
	return w
}

func (w *writer) write(data string) *pb.PutResponse {
	_ = w.stream.Send(&pb.PutRequest{Data: []byte(data)})
	return must(w.stream.Recv())
}

func (w *writer) commit() *pb.PutResponse {
	_ = w.stream.Send(&pb.PutRequest{Commit: true})
	return must(agenttest.Outcome(w.stream))
}

// watcher is a plugin's stream.
type watcher struct {
	pb.Cache_WatchClient
	welcome *pb.Welcome
	cut     context.CancelFunc
}

// watch attaches a plugin and gives it a lease.
func (a *agent) watch(name string) *watcher {
	ctx, cancel := context.WithCancel(a.t.Context())
	w := &watcher{Cache_WatchClient: must(a.Cache.Watch(ctx)), cut: cancel}
	_ = w.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: name}, Ping: 7, Report: &pb.Report{}})
	w.welcome = must(w.Recv()).Welcome
	equal(a.t, "pong", must(w.Recv()).Pong, 7)
	return w
}

// later runs a call in the background.
func later[T any](call func() (T, error)) <-chan T {
	result := make(chan T, 1)
	go func() {
		if value, err := call(); err == nil {
			result <- value
		}
		close(result)
	}()
	return result
}

// pending checks that a call has not returned. A slow machine can only make it miss a fault.
func pending[T any](t *testing.T, what string, result <-chan T) {
	t.Helper()
	select {
	case value := <-result:
		t.Fatalf("%s returned early: %v", what, value)
	case <-time.After(50 * time.Millisecond):
	}
}
