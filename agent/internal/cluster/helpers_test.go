package cluster_test

import (
	"bytes"
	"log/slog"
	"strings"
	"sync"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/server"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// longTrust keeps a slow machine from hiding entries in the tests that are about something else.
const longTrust = "--cluster-trust=1h"

var eventually = redistest.Eventually

func startRedis(t *testing.T, args ...string) *redistest.Server {
	t.Helper()
	redistest.Need(t)
	t.Parallel()
	return redistest.Start(t, args...)
}

type logBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(line)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

// member is a real agent in the test's process.
type member struct {
	*agenttest.Agent
	t       *testing.T
	options server.Options
	server  *server.Server
	log     logBuffer
}

func newMember(t *testing.T, url string, flags ...string) *member {
	m := &member{t: t, options: agenttest.Options(t, append([]string{"--cluster=" + url, longTrust}, flags...)...)}
	t.Cleanup(func() {
		m.stop()
		if t.Failed() {
			t.Logf("the log of an agent:\n%s", m.log.String())
		}
	})
	return m
}

// join starts an agent and waits until it has caught up.
func join(t *testing.T, url string, flags ...string) *member {
	t.Helper()
	m := newMember(t, url, flags...)
	m.start()
	m.await("connected")
	return m
}

func (m *member) tryStart() (err error) {
	log := slog.New(slog.NewTextHandler(&m.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	if m.server, err = server.Start(m.t.Context(), m.options, log); err == nil {
		m.Agent = agenttest.Connect(m.t, m.server.Addresses[0])
		m.Service = m.server.Service
	}
	return err
}

func (m *member) start() {
	m.t.Helper()
	if err := m.tryStart(); err != nil {
		m.t.Fatal(err)
	}
}

func (m *member) stop() {
	if m.server == nil {
		return
	}
	m.Stop()
	if err := m.server.Close(); err != nil {
		m.t.Error(err)
	}
	m.server = nil
}

func (m *member) stats() *pb.StatsResponse {
	m.t.Helper()
	stats, err := m.Cache.Stats(m.t.Context(), &pb.StatsRequest{})
	if err != nil {
		m.t.Fatal(err)
	}
	return stats
}

func (m *member) await(state string) {
	m.t.Helper()
	eventually(m.t, "the agent is "+state, func() bool { return m.stats().GetCluster() == state })
}

func (m *member) awaitLog(text string) {
	m.t.Helper()
	eventually(m.t, "the log says "+text, func() bool { return strings.Contains(m.log.String(), text) })
}

// page is an entry whose key, URL and tag are one name.
func page(name string) *pb.Entry {
	return &pb.Entry{Subject: &pb.Subject{Site: "example.com", Key: name, Url: name, Tags: []string{name}}}
}

func (m *member) store(names ...string) {
	m.t.Helper()
	for _, name := range names {
		m.Put(m.t, page(name), []byte("body of "+name))
	}
}

// tryStore is for an agent that may hide its entries at any moment, which refuses a running put.
func (m *member) tryStore(name string) bool {
	head := &pb.PutHead{Entry: agenttest.Complete(page(name)), Fence: m.Service.Fence()}
	response, err := m.TryPut(m.t.Context(), head, nil)
	return err == nil && response.GetStored() != nil
}

func (m *member) lookup(request *pb.LookupRequest) *pb.LookupResponse {
	m.t.Helper()
	request.InlineLimit = 1 << 20
	response, err := m.Cache.Lookup(m.t.Context(), request)
	if err != nil {
		m.t.Fatal(err)
	}
	return response
}

func (m *member) serves(name string) bool {
	m.t.Helper()
	return m.lookup(&pb.LookupRequest{Key: name, Variants: []string{""}}).GetOutcome() == pb.LookupResponse_OUTCOME_FRESH
}

func (m *member) expect(name string, served bool) {
	m.t.Helper()
	if got := m.serves(name); got != served {
		m.t.Fatalf("%s is served: %v, want %v", name, got, served)
	}
}

func (m *member) awaitGone(name string) {
	m.t.Helper()
	eventually(m.t, name+" is gone", func() bool { return !m.serves(name) })
}

func (m *member) purge(tag string) int64 {
	m.t.Helper()
	return m.purgeBy(&pb.Selector{Kind: pb.Selector_KIND_TAG, Value: tag})
}

func (m *member) purgeBy(selector *pb.Selector) int64 {
	m.t.Helper()
	response, err := m.Cache.Purge(m.t.Context(), &pb.PurgeRequest{Selectors: []*pb.Selector{selector}, Source: "cli"})
	if err != nil {
		m.t.Fatal(err)
	}
	return response.GetCount()
}

// expectLinked checks that one agent's purge reaches another, and removes only what it names.
func expectLinked(from, to *member) {
	from.t.Helper()
	to.store("/linked", "/bystander")
	from.purge("/linked")
	to.awaitGone("/linked")
	to.expect("/bystander", true)
}
