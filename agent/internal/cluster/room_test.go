package cluster_test

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func logBytes(redis *redistest.Server) int64 {
	return redis.Do("memory", "usage", logKey, "samples", 0).(int64)
}

func TestLogKeepsToItsSize(t *testing.T) {
	t.Parallel()
	for name, test := range map[string]struct{ maxmemory, size string }{"its flag": {"0", "1m"}, "maxmemory": {"8mb", "1g"}} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t, "--maxmemory", test.maxmemory)
			network := redis.Proxy(t, 0)
			a := join(t, network.URL(), "--cluster-log-size="+test.size)
			a.store("/bystander")
			// The purges reach Redis in one burst, three times the size of the log.
			network.Partition()
			a.await("disconnected")
			for i := range 60 {
				a.purge(fmt.Sprint(i, strings.Repeat("x", 50_000)))
			}
			network.Heal()
			eventually(t, "all are published", func() bool {
				return redis.Client.XInfoStream(t.Context(), logKey).Val().EntriesAdded > 60
			})
			if size := logBytes(redis); size > 5<<18 {
				t.Errorf("the log takes %d bytes", size)
			}
			expectLinked(join(t, redis.URL()), a)
			if strings.Contains(a.log.String(), "trimmed") {
				t.Error("the burst outran its own agent")
			}
		})
	}
}

func TestFullRedisRecoversUnaided(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), join(t, redis.URL())
	for i := range 60 {
		a.purge(fmt.Sprint(i, strings.Repeat("x", 100_000)))
	}
	expectLinked(a, b)
	redis.Do("config", "set", "maxmemory", "4mb")
	eventually(t, "the log is cut", func() bool { return logBytes(redis) < 3<<20 })
	a.await("connected")
	expectLinked(a, b)
	eventually(t, "values can be set", func() bool { return a.trySet("/a") })
}

func TestValuesLeaveRoomForPurges(t *testing.T) {
	redis := startRedis(t, "--maxmemory", "8mb")
	a, b := join(t, redis.URL()), join(t, redis.URL())
	var err error
	for i := 0; err == nil; i++ {
		_, err = a.KeyValue.Set(t.Context(), &pb.SetValueRequest{Value: kvtest.Value(fmt.Sprint("/", i), strings.Repeat("x", 30_000))})
	}
	if status.Code(err) != codes.ResourceExhausted || !strings.Contains(err.Error(), "kept for purges") {
		t.Fatal(err)
	}
	for i := range 40 {
		a.purge(fmt.Sprint(i, strings.Repeat("x", 10_000)))
	}
	expectLinked(a, b)
	kvtest.Set(t, a.values(), kvtest.Value("/0", "a smaller one"))
	if log := a.log.String() + b.log.String(); strings.Contains(log, "maxmemory") {
		t.Errorf("Redis was full:\n%s", log)
	}
}
