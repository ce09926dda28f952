package cluster_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const logKey = "{lscache}:log"

func TestPurgeReachesEveryAgentOnce(t *testing.T) {
	redis := startRedis(t)
	a, b, stranger := join(t, redis.URL()), join(t, redis.URL()), join(t, redis.URL(), "--cluster-name=other")
	a.store("/page")
	b.store("/page")
	stranger.store("/page")
	before := a.stats().GetPurges()

	if count := a.purge("/page"); count != 1 {
		t.Fatalf("count = %d", count)
	}
	a.expect("/page", false)
	b.awaitGone("/page")
	expectLinked(b, a)
	stranger.expect("/page", true)
	if got := a.stats().GetPurges() - before; got != 2 {
		t.Fatalf("the agent applied %d purges, want its own and the other's", got)
	}

	b.store("/expunged")
	if _, err := a.Admin.Expunge(t.Context(), &pb.ExpungeRequest{}); err != nil {
		t.Fatal(err)
	}
	b.awaitGone("/expunged")
}

func TestRefusedPurgeIsNotPublished(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), join(t, redis.URL())
	b.store("/page")
	_, err := a.Cache.Purge(t.Context(), &pb.PurgeRequest{Selectors: []*pb.Selector{{Kind: pb.Selector_KIND_REGEX, Value: "("}}})
	if status.Code(err) != codes.InvalidArgument {
		t.Fatal(err)
	}
	expectLinked(a, b)
	b.expect("/page", true)
}

func TestAgentCatchesUpBeforeItServes(t *testing.T) {
	redis := startRedis(t)
	network := redis.Proxy(t, 0)
	a, b := join(t, redis.URL()), join(t, network.URL())
	b.store("/purged", "/kept")
	b.stop()
	for i := range 300 {
		a.purge(fmt.Sprint("/other", i))
	}
	a.purge("/purged")

	network.Partition()
	b.start()
	b.expect("/purged", false)
	b.expect("/kept", false)
	network.Heal()
	eventually(t, "the kept page is served", func() bool { return b.serves("/kept") })
	b.expect("/purged", false)
}

func TestPurgeWithoutRedisIsDeliveredAfterARestart(t *testing.T) {
	redis := startRedis(t)
	network := redis.Proxy(t, 0)
	a, b := join(t, network.URL()), join(t, redis.URL())
	a.store("/page")
	b.store("/page", "/kept")

	network.Partition()
	a.purge("/page")
	a.expect("/page", false)
	a.stop()
	network.Heal()
	b.expect("/page", true)
	a.start()
	b.awaitGone("/page")
	b.expect("/kept", true)

	// The outbox is empty now, so the next start delivers nothing.
	a.stop()
	b.store("/page")
	a.start()
	expectLinked(a, b)
	b.expect("/page", true)
}

func TestAgentThatMayHaveMissedAPurgeDropsItsEntries(t *testing.T) {
	for name, test := range map[string]struct {
		command []any
		cause   string
	}{
		"trimmed":       {[]any{"xtrim", logKey, "maxlen", 1}, "was trimmed"},
		"emptied":       {[]any{"xtrim", logKey, "maxlen", 0}, "was reset"},
		"flushed":       {[]any{"flushall"}, "was reset"},
		"foreign entry": {[]any{"xadd", logKey, "*", "written by", "another program"}, "was reset"},
		"gap":           {[]any{"xdel", logKey, "2-0"}, "entry missing"},
	} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t)
			network := redis.Proxy(t, 0)
			a, b := join(t, redis.URL()), join(t, network.URL())
			b.store("/page")
			network.Partition()
			a.purge("/page")
			a.purge("/other")
			eventually(t, "both are published", func() bool { return redis.Do("xlen", logKey) == int64(3) })
			a.stop()
			redis.Do(test.command...)
			network.Heal()
			b.awaitGone("/page")
			b.awaitLog(test.cause)
			a.start()
			a.await("connected")
			expectLinked(a, b)
		})
	}
}

func TestLogKeepsItsLength(t *testing.T) {
	redis := startRedis(t, "--stream-node-max-entries", "10")
	a := join(t, redis.URL(), "--cluster-log-length=100")
	a.store("/kept")
	for i := range 150 {
		a.purge(fmt.Sprint("/", i))
	}
	if length := redis.Do("xlen", logKey).(int64); length < 100 || length > 110 {
		t.Fatalf("the log has %d entries", length)
	}
	a.expect("/kept", true)
}

func TestRedisThatRestartsWithItsDataCostsNothing(t *testing.T) {
	redis := startRedis(t, "--appendonly", "yes", "--appendfsync", "always")
	a, b := join(t, redis.URL()), join(t, redis.URL())
	b.store("/kept", "/page")
	redis.Kill()
	b.await("disconnected")
	b.expect("/kept", true)
	a.purge("/page")
	redis.Start()
	b.awaitGone("/page")
	b.expect("/kept", true)
}

// The agent that is cut off finds the log as it left it. Only the publisher knows better.
func TestPurgeThatRedisLostStillReachesTheOthers(t *testing.T) {
	for name, regrow := range map[string]int{"shorter log": 0, "log that has grown again": 3} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t)
			networkA, networkB := redis.Proxy(t, 0), redis.Proxy(t, 0)
			a, b := join(t, networkA.URL()), join(t, networkB.URL())
			redis.Do("save")
			b.store("/page")
			networkB.Partition()
			a.purge("/page")
			a.stop()
			redis.Restart()

			networkB.Heal()
			for range regrow {
				b.purge("/other")
			}
			eventually(t, "the log has grown", func() bool { return redis.Do("xlen", logKey) == int64(1+regrow) })
			b.expect("/page", true)
			a.start()
			b.awaitGone("/page")
			a.awaitLog("lost the end of the log")
			a.await("connected")
			expectLinked(a, b)
		})
	}
}

func TestAgentThatWasAwayWhileRedisRestartedNeedsNoWitness(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), join(t, redis.URL())
	b.store("/page")
	b.stop()
	redis.Do("save")
	a.purge("/page")
	a.stop()
	redis.Restart()

	b.start()
	b.await("connected")
	b.expect("/page", false)
}

func TestPurgeOfALaterReleaseDropsEverything(t *testing.T) {
	redis := startRedis(t)
	a := join(t, redis.URL())
	a.store("/page")
	start := redis.Client.XRange(t.Context(), logKey, "-", "+").Val()[0].Values
	unknownKind := "\x12\x02\x08\x63"
	redis.Do("xadd", logKey, "2-0", "e", start["e"], "t", "next", "p", start["t"], "k", "purge", "o", "", "m", unknownKind)
	a.awaitGone("/page")
	a.awaitLog("cannot be read")
}

func TestCutOffAgentHidesItsEntriesAndGetsThemBack(t *testing.T) {
	for name, refusal := range map[string][2][]any{
		"partition":  {},
		"full Redis": {{"config", "set", "maxmemory", 1}, {"config", "set", "maxmemory", 0}},
		"no replica": {{"config", "set", "min-replicas-to-write", 1}, {"config", "set", "min-replicas-to-write", 0}},
	} {
		t.Run(name, func(t *testing.T) {
			redis := startRedis(t)
			network := redis.Proxy(t, 0)
			cut, heal := network.Partition, network.Heal
			if refusal[0] != nil {
				cut, heal = func() { redis.Do(refusal[0]...) }, func() { redis.Do(refusal[1]...) }
			}
			a, b := join(t, redis.URL()), join(t, network.URL(), "--cluster-trust=1s")
			eventually(t, "the pages are stored", func() bool { return b.tryStore("/purged") && b.tryStore("/kept") })

			cut()
			a.purge("/purged")
			b.await("untrusted")
			b.expect("/purged", false)
			b.expect("/kept", false)
			heal()
			eventually(t, "the purge has arrived", func() bool { return b.serves("/kept") && !b.serves("/purged") })
		})
	}
}

func TestFirstAgentBackWaitsForThePurgesOfTheOthers(t *testing.T) {
	redis := startRedis(t)
	networkA, networkB := redis.Proxy(t, 0), redis.Proxy(t, 0)
	a, b := join(t, networkA.URL()), join(t, networkB.URL())
	b.store("/purged", "/kept")
	networkA.Partition()
	networkB.Partition()
	a.purge("/purged")
	b.stop()
	b.start()

	healed := time.Now()
	networkB.Heal()
	eventually(t, "the agent is back", func() bool { return strings.Count(b.log.String(), "connected to the cluster") == 2 })
	if b.serves("/purged") && time.Since(healed) < 4*time.Second {
		t.Fatal("the page came back before the other agent could deliver its purge")
	}
	networkA.Heal()
	eventually(t, "the purge has arrived", func() bool { return b.serves("/kept") && !b.serves("/purged") })
}

func TestFullOutboxBecomesAPurgeOfEverything(t *testing.T) {
	redis := startRedis(t)
	network := redis.Proxy(t, 0)
	a, b := join(t, network.URL()), join(t, redis.URL())
	b.store("/unnamed")
	network.Partition()
	a.await("disconnected")
	for range 33 {
		a.purge(strings.Repeat("x", 2<<20))
	}
	a.awaitLog("too many purges")
	a.stop()
	network.Heal()
	a.start()
	b.awaitGone("/unnamed")
	if length := redis.Do("xlen", logKey).(int64); length > 4 {
		t.Fatalf("the log has %d entries", length)
	}
}
