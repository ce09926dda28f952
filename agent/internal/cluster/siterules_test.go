package cluster_test

import (
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestRulesOfASiteReachEveryAgent(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), join(t, redis.URL())
	a.change("*settings", pb.RuleChange_STATE_UNCHANGED, "1")
	a.change("*site example.com", pb.RuleChange_STATE_UNCHANGED, "/ AAAA,/blog/ BBBB")
	awaitRules("*site example.com:0:/ AAAA,/blog/ BBBB", b, join(t, redis.URL()))
}
