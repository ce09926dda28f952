package cluster

import (
	"fmt"
	"slices"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// BenchmarkPropagation times a purge from the call to one agent until another agent, having removed
// the entries, delivers it on a plugin's watch stream. The unit is the median PING over the same
// route to Redis, taken between the purges.
//
//	LSCACHE_E2E=1 go test ./scenarios/cluster -run '^$' -bench Propagation -benchtime 2000x
func BenchmarkPropagation(b *testing.B) {
	b.Run("loopback", func(b *testing.B) { propagate(b, redistest.Start(b).Address) })
	b.Run("network", func(b *testing.B) { propagate(b, redistest.Start(b).Proxy(b, 250*time.Microsecond).Address) })
}

func propagate(b *testing.B, address string) {
	from, to := harness.StartAgent(b, "--cluster", address), harness.StartAgent(b, "--cluster", address)
	awaitState(b, from, "connected")
	awaitState(b, to, "connected")
	arrivals := watch(b, to)
	redis := goredis.NewClient(&goredis.Options{Addr: address, Protocol: 2, DisableIdentity: true})
	defer redis.Close()

	var pings, purges []time.Duration
	for b.Loop() {
		// Both timings start from processes at rest, as they are between real purges.
		time.Sleep(time.Millisecond)
		began := time.Now()
		if err := redis.Ping(b.Context()).Err(); err != nil {
			b.Fatal(err)
		}
		pings = append(pings, time.Since(began))

		time.Sleep(time.Millisecond)
		request := &pb.PurgeRequest{Selectors: []*pb.Selector{{Kind: pb.Selector_KIND_TAG, Value: fmt.Sprint("post-", len(purges))}}}
		began = time.Now()
		if _, err := from.Cache.Purge(b.Context(), request); err != nil {
			b.Fatal(err)
		}
		select {
		case arrived := <-arrivals:
			purges = append(purges, arrived.Sub(began))
		case <-time.After(time.Minute):
			b.Fatal("the purge did not arrive")
		}
	}

	trip := percentile(pings, 50)
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(trip, "ping-µs")
	b.ReportMetric(percentile(pings, 99), "ping-p99-µs")
	for _, rank := range []int{50, 99} {
		b.ReportMetric(percentile(purges, rank), fmt.Sprintf("p%d-µs", rank))
		b.ReportMetric(percentile(purges, rank)/trip, fmt.Sprintf("p%d-round-trips", rank))
	}
}

// watch attaches to an agent as a plugin does, and reports when each purge arrives.
func watch(b *testing.B, agent *harness.Agent) <-chan time.Time {
	stream, err := agent.Cache.Watch(b.Context())
	if err == nil {
		err = stream.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: "benchmark"}})
	}
	if err == nil {
		_, err = stream.Recv()
	}
	if err != nil {
		b.Fatal(err)
	}
	arrivals := make(chan time.Time, 1)
	go func() {
		for event, err := stream.Recv(); err == nil; event, err = stream.Recv() {
			if purge := event.GetPurge(); purge != nil && purge.GetSelectors()[0].GetKind() == pb.Selector_KIND_TAG {
				arrivals <- time.Now()
			}
			// A failed send shows in the next receive.
			_ = stream.Send(&pb.WatchRequest{Ack: event.GetSequence()})
		}
	}()
	return arrivals
}

// percentile returns microseconds.
func percentile(times []time.Duration, rank int) float64 {
	sorted := slices.Sorted(slices.Values(times))
	return float64(sorted[(len(sorted)*rank+99)/100-1]) / float64(time.Microsecond)
}
