package cluster_test

import (
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/kv/kvtest"
)

func TestEvictedKeysReadAsMissingAndAreReported(t *testing.T) {
	redis := startRedis(t)
	a, value := join(t, redis.URL()), kvtest.Value("/a", "data")
	for losses, keys := range [][]any{{"{lscache}:values:data"}, {"{lscache}:values:heads"}, {"{lscache}:values:data", "{lscache}:values:heads"}} {
		kvtest.Set(t, a.values(), value)
		redis.Do(append([]any{"del"}, keys...)...)
		kvtest.Expect(t, a.values(), "/a", "")
		kvtest.ExpectUsage(t, a.values(), "")
		eventually(t, "the loss is logged once", func() bool { return strings.Count(a.log.String(), "has lost key-value data") == losses+1 })
	}
	kvtest.Set(t, a.values(), value)
	redis.Do("del", "{lscache}:values:usage")
	kvtest.ExpectUsage(t, a.values(), "app", value)
}

func TestLostValuesAreReportedWithoutARequest(t *testing.T) {
	redis := startRedis(t)
	a := join(t, redis.URL())
	kvtest.Set(t, a.values(), kvtest.Value("/saved", "x"))
	redis.Do("save")
	a.stop()
	redis.Restart()
	a.start()
	eventually(t, "values can be set", func() bool { return a.trySet("/unsaved") })
	if strings.Contains(a.log.String(), "has lost") {
		t.Fatal("a loss was reported, though there was none")
	}
	redis.Restart()
	a.awaitLog("has lost the latest writes")

	a.stop()
	redis.Do("flushall")
	a.start()
	a.awaitLog("has lost key-value data")
	if warnings := a.stats().GetWarnings(); len(warnings) != 1 {
		t.Errorf("warnings: %q", warnings)
	}
}
