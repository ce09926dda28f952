// Package agenttest runs a real agent inside a test's process.
package agenttest

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/server"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/service"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Agent is a running agent, and clients of its first address that present no token.
type Agent struct {
	Address  string
	AdminURL string
	Dir      string
	Service  *service.Cache
	Conn     *grpc.ClientConn
	Cache    pb.CacheClient
	Admin    pb.AdminClient
	KeyValue pb.KeyValueClient
	// HTTP sends every request to the agent, whatever its host.
	HTTP *http.Client

	t      testing.TB
	server *server.Server
}

// Options parses flags of `lscache serve`. The folder and the socket default to the test's own.
func Options(t testing.TB, args ...string) server.Options {
	t.Helper()
	var options server.Options
	flags := pflag.NewFlagSet("serve", pflag.ContinueOnError)
	options.Register(flags)
	if err := flags.Parse(args); err != nil {
		t.Fatal(err)
	}
	if !flags.Changed("dir") {
		options.Dir = filepath.Join(t.TempDir(), "store")
	}
	if !flags.Changed("listen") {
		options.Listen = []string{"unix://" + filepath.Join(ShortDir(t), "agent.sock")}
	}
	return options
}

// ShortDir returns a temporary folder whose path leaves room for a socket's name.
func ShortDir(t testing.TB) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "lscache")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// Start runs an agent with flags of `lscache serve` until the test ends.
func Start(t testing.TB, args ...string) *Agent {
	t.Helper()
	return StartWith(t, Options(t, args...))
}

// StartWith runs an agent until the test ends.
func StartWith(t testing.TB, options server.Options) *Agent {
	t.Helper()
	running, err := server.Start(t.Context(), options, slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})))
	if err != nil {
		t.Fatal(err)
	}
	a := Connect(t, running.Addresses[0])
	a.Dir, a.AdminURL, a.Service, a.server = options.Dir, running.AdminURL, running.Service, running
	return a
}

// Connect returns clients of an agent that is running already.
func Connect(t testing.TB, address string) *Agent {
	t.Helper()
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(32<<20)))
	if err != nil {
		t.Fatal(err)
	}
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		if path, ok := strings.CutPrefix(address, "unix://"); ok {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		}
		return new(net.Dialer).DialContext(ctx, "tcp", address)
	}
	a := &Agent{
		Address: address, Conn: conn, HTTP: &http.Client{Transport: &http.Transport{DialContext: dial}}, t: t,
		Cache: pb.NewCacheClient(conn), Admin: pb.NewAdminClient(conn), KeyValue: pb.NewKeyValueClient(conn),
	}
	t.Cleanup(a.Stop)
	return a
}

// Stop closes the clients, and shuts down an agent that Start started. It can be called again.
func (a *Agent) Stop() {
	_ = a.Conn.Close()
	a.HTTP.CloseIdleConnections()
	if a.server != nil {
		if err := a.server.Close(); err != nil {
			a.t.Errorf("stop the agent: %v", err)
		}
	}
}

// NewID returns an id for an entry.
func NewID() string {
	var id [16]byte
	_, _ = rand.Read(id[:])
	return hex.EncodeToString(id[:])
}

// Complete gives an entry what it lacks: an id, a key, a status, and an hour to live.
func Complete(entry *pb.Entry) *pb.Entry {
	entry.Id = cmp.Or(entry.Id, NewID())
	entry.Subject.Key = cmp.Or(entry.Subject.Key, entry.Subject.Middleware+" "+entry.Subject.Host+entry.Subject.Url)
	entry.Status = cmp.Or(entry.Status, http.StatusOK)
	entry.BornAt = cmp.Or(entry.BornAt, time.Now().UnixMilli())
	entry.FreshUntil = cmp.Or(entry.FreshUntil, entry.BornAt+time.Hour.Milliseconds())
	entry.KeepUntil = cmp.Or(entry.KeepUntil, entry.FreshUntil)
	return entry
}

// Put completes an entry and stores it, or fails the test.
func (a *Agent) Put(t testing.TB, entry *pb.Entry, body []byte) *pb.Entry {
	t.Helper()
	head := &pb.PutHead{Entry: Complete(entry), Fence: a.Service.Fence(), Size: int64(len(body))}
	response, err := a.TryPut(t.Context(), head, body)
	if err != nil || response.Stored == nil {
		t.Fatalf("put %s: refused %q, error %v", entry.Subject.Url, response.GetRefused(), err)
	}
	entry.Bodies = []*pb.Body{response.Stored}
	return entry
}

// TryPut sends a whole put and returns its last response.
func (a *Agent) TryPut(ctx context.Context, head *pb.PutHead, body []byte) (*pb.PutResponse, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := a.Cache.Put(ctx)
	if err != nil {
		return nil, err
	}
	// A send fails when the agent has ended the call, and Recv says why.
	_ = stream.Send(&pb.PutRequest{Head: head})
	for chunk := range slices.Chunk(body, 256<<10) {
		_ = stream.Send(&pb.PutRequest{Data: chunk})
	}
	_ = stream.Send(&pb.PutRequest{Commit: true})
	return Outcome(stream)
}

// Outcome reads a put's responses up to the last.
func Outcome(stream pb.Cache_PutClient) (*pb.PutResponse, error) {
	for {
		response, err := stream.Recv()
		if err != nil || response.Stored != nil || response.Refused != "" {
			return response, err
		}
	}
}
