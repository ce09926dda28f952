package cluster_test

import (
	"fmt"
	"strings"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func (m *member) change(rule string, state pb.RuleChange_State, ttl string) {
	m.t.Helper()
	change := &pb.RuleChange{Middleware: "cache", Rule: rule, State: state, Ttl: ttl}
	if _, err := m.Cache.SetRules(m.t.Context(), &pb.SetRulesRequest{Rules: []*pb.RuleChange{change}}); err != nil {
		m.t.Fatal(err)
	}
}

func awaitRules(want string, members ...*member) {
	for _, m := range members {
		m.t.Helper()
		eventually(m.t, "the rules are "+want, func() bool {
			var rules []string
			for _, change := range m.Service.Rules() {
				rules = append(rules, fmt.Sprint(change.GetRule(), ":", int(change.GetState()), ":", change.GetTtl()))
			}
			return strings.Join(rules, " ") == want
		})
	}
}

func TestRuleChangesReachEveryAgent(t *testing.T) {
	redis := startRedis(t)
	network := redis.Proxy(t, 0)
	a, b := join(t, redis.URL()), join(t, network.URL())
	a.change("images", pb.RuleChange_STATE_DISABLED, "1h")
	awaitRules("images:2:1h", b)

	// Changes on both sides of a partition merge, across a restart too.
	network.Partition()
	b.change("images", pb.RuleChange_STATE_UNCHANGED, "2h")
	a.change("images", pb.RuleChange_STATE_ENABLED, "")
	b.stop()
	network.Heal()
	b.start()
	awaitRules("images:1:2h", a, b)

	redis.Do("xtrim", logKey, "maxlen", 1)
	awaitRules("images:1:2h", join(t, redis.URL()))
}

func TestRuleChangesOutliveWhatRedisLoses(t *testing.T) {
	redis := startRedis(t)
	a := join(t, redis.URL())
	a.change("images", pb.RuleChange_STATE_DISABLED, "1h")
	b := join(t, redis.URL())
	awaitRules("images:2:1h", b)
	redis.Do("save")
	a.change("images", pb.RuleChange_STATE_ENABLED, "")
	awaitRules("images:1:1h", b)

	redis.Restart()
	awaitRules("images:1:1h", join(t, redis.URL()), a, b)
	redis.Do("flushall")
	awaitRules("images:1:1h", join(t, redis.URL()), a, b)
}

func TestJoiningAgentAddsItsRuleChangesAndYieldsOnAConflict(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), newMember(t, "")
	a.change("both", pb.RuleChange_STATE_UNCHANGED, "1h")
	b.start()
	b.change("both", pb.RuleChange_STATE_UNCHANGED, "2h")
	b.change("own", pb.RuleChange_STATE_DISABLED, "")
	b.stop()
	b.options.Cluster.Address = redis.URL()
	b.start()
	awaitRules("both:0:1h own:2:", a, b)
}

func TestNotesOnAStoreStayWithTheirAgent(t *testing.T) {
	redis := startRedis(t)
	a, b := join(t, redis.URL()), join(t, redis.URL())
	changes := []*pb.RuleChange{{Rule: "*settings", Ttl: "7"}, {Rule: "images", Ttl: "1h"}}
	if _, err := a.Cache.SetRules(t.Context(), &pb.SetRulesRequest{Rules: changes}); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the change arrives", func() bool { return len(b.Service.Rules()) > 0 })
	if own, other := a.Service.Rules(), b.Service.Rules(); len(own) != 2 || len(other) != 1 || other[0].Rule != "images" {
		t.Errorf("one agent has %v, and the other %v", own, other)
	}
}
