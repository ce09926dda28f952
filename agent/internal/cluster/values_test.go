package cluster_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// remoteValues gives an agent's gRPC clients the shape of the service.
type remoteValues struct {
	pb.UnimplementedKeyValueServer
	pb.UnimplementedBackupServer
	*member
}

func (m *member) values() kvtest.Service { return remoteValues{member: m} }

func (r remoteValues) Set(ctx context.Context, request *pb.SetValueRequest) (*pb.SetValueResponse, error) {
	return r.KeyValue.Set(ctx, request)
}

func (r remoteValues) Get(ctx context.Context, request *pb.GetValueRequest) (*pb.GetValueResponse, error) {
	return r.KeyValue.Get(ctx, request)
}

func (r remoteValues) Delete(ctx context.Context, request *pb.DeleteValueRequest) (*pb.DeleteValueResponse, error) {
	return r.KeyValue.Delete(ctx, request)
}

func (r remoteValues) Clear(ctx context.Context, request *pb.ClearValuesRequest) (*pb.ClearValuesResponse, error) {
	return r.KeyValue.Clear(ctx, request)
}

func (r remoteValues) Export(ctx context.Context, request *pb.ExportRequest) (*pb.ExportResponse, error) {
	return pb.NewBackupClient(r.Conn).Export(ctx, request)
}

func (r remoteValues) Import(ctx context.Context, request *pb.ImportRequest) (*pb.ImportResponse, error) {
	return pb.NewBackupClient(r.Conn).Import(ctx, request)
}

func (r remoteValues) Usage(ctx context.Context, middleware string) (kv.Usage, error) {
	stats, err := r.Cache.Stats(ctx, &pb.StatsRequest{Middleware: middleware})
	return kv.Usage{Values: stats.GetValues(), Bytes: stats.GetValueBytes(), MaxBytes: stats.GetMaxValueBytes()}, err
}

func (m *member) trySet(key string) bool { return m.set(key) == nil }

func (m *member) set(key string) error {
	_, err := m.KeyValue.Set(m.t.Context(), &pb.SetValueRequest{Value: kvtest.Value(key, "x")})
	return err
}

func (m *member) expectCode(key string, want codes.Code) {
	m.t.Helper()
	if got, err := m.KeyValue.Get(m.t.Context(), &pb.GetValueRequest{Middleware: "app", Key: key}); status.Code(err) != want {
		m.t.Fatalf("get %s = %v, %v; want %v", key, got, err, want)
	}
}

func TestValuesKeepTheContract(t *testing.T) {
	t.Parallel()
	kvtest.Contract(t, func(t *testing.T, quota string) kvtest.Service {
		return join(t, startRedis(t).URL(), "--kv-max-size="+quota).values()
	})
}

func TestValuesAreLinearizableAcrossAgents(t *testing.T) {
	redis := startRedis(t)
	kvtest.Linearizable(t, join(t, redis.URL()).values(), join(t, redis.URL()).values())
}

func TestValuesWhenRedisFails(t *testing.T) {
	redis := startRedis(t)
	a := join(t, redis.URL())
	kvtest.Set(t, a.values(), kvtest.Value("/a", "data"))
	kvtest.Set(t, a.values(), kvtest.Value("/damaged", "data"))
	a.purgeBy(&pb.Selector{})
	kvtest.Expect(t, a.values(), "/a", "data")

	name := kv.NameOf("app", "/damaged")
	redis.Do("hset", "{lscache}:values:data", name[:], "dada")
	a.expectCode("/damaged", codes.DataLoss)

	redis.Do("config", "set", "maxmemory", 1)
	if _, err := a.KeyValue.Set(t.Context(), &pb.SetValueRequest{Value: kvtest.Value("/a", "more")}); status.Code(err) != codes.ResourceExhausted {
		t.Fatalf("set in a full Redis: %v", err)
	}
	kvtest.Expect(t, a.values(), "/a", "data")
	if deleted, err := a.KeyValue.Delete(t.Context(), &pb.DeleteValueRequest{Middleware: "app", Key: "/a"}); !deleted.GetExisted() {
		t.Fatalf("delete in a full Redis: %v", err)
	}

	redis.Kill()
	a.expectCode("/a", codes.Unavailable)
}

func TestMigrationLosesNoValue(t *testing.T) {
	redis := startRedis(t)
	network := redis.Proxy(t, 0)
	dated := func(key, data string, modifiedAt int64) *pb.Value {
		value := kvtest.Value(key, data)
		value.ModifiedAt = modifiedAt
		return value
	}
	first := join(t, redis.URL())
	kvtest.Set(t, first.values(), dated("/newer-in-redis", "redis", 9))
	kvtest.Set(t, first.values(), dated("/newer-on-disk", "redis", 1))

	alone := newMember(t, "")
	alone.start()
	const count = 600
	for i := range count {
		request := &pb.SetValueRequest{Value: kvtest.Value(fmt.Sprint("/many/", i), strings.Repeat("x", i+1)), Deferred: true}
		if _, err := alone.KeyValue.Set(t.Context(), request); err != nil {
			t.Fatal(err)
		}
	}
	kvtest.Set(t, alone.values(), dated("/newer-in-redis", "disk", 5))
	kvtest.Set(t, alone.values(), dated("/newer-on-disk", "disk", 5))
	alone.stop()

	// Neither a Redis that is away at first nor a quota that is too small loses one.
	network.Partition()
	alone.options.Cluster.Address, alone.options.Values.MaxSize = network.URL(), "1k"
	alone.start()
	alone.expectCode("/many/0", codes.Unavailable)
	network.Heal()
	alone.awaitLog("moved the key-value data")
	for i := range count {
		kvtest.Expect(t, first.values(), fmt.Sprint("/many/", i), strings.Repeat("x", i+1))
	}
	kvtest.Expect(t, first.values(), "/newer-in-redis", "redis")
	kvtest.Expect(t, first.values(), "/newer-on-disk", "disk")
	if copies, _ := filepath.Glob(filepath.Join(alone.options.Dir, "kv", "values-*.db")); len(copies) != 1 {
		t.Errorf("copies of the file: %q", copies)
	}

	// What is deleted afterwards stays deleted.
	many := &pb.ClearValuesRequest{Selectors: []*pb.Selector{{Kind: pb.Selector_KIND_PREFIX, Value: "/many/"}}}
	if cleared, err := first.KeyValue.Clear(t.Context(), many); err != nil || cleared.GetCount() != count {
		t.Fatalf("clear = %v, %v", cleared, err)
	}
	alone.stop()
	alone.start()
	eventually(t, "values can be set", func() bool { return alone.trySet("/probe") })
	kvtest.Expect(t, alone.values(), "/many/0", "")
}
