package cli

import (
	"os"
	"path/filepath"
	"testing"

	"google.golang.org/grpc/metadata"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/internal/redistest"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestALimitedTokenPurgesByAnyHostOfItsSiteAndIsToldWhereItEnds(t *testing.T) {
	tokens := filepath.Join(t.TempDir(), "access")
	if err := os.WriteFile(tokens, []byte("customer purge shop\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	agent := useAgent(t, "--token=root", "--access-file="+tokens)
	asRoot := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer root")
	for host, site := range map[string]string{"shop.test": "shop", "www.shop.test": "shop", "other.test": "other.test"} {
		entry := agenttest.Complete(&pb.Entry{Subject: &pb.Subject{Middleware: "cache@file", Site: site, Host: host, Url: "/"}})
		if _, err := agent.TryPut(asRoot, &pb.PutHead{Entry: entry, Fence: agent.Service.Fence()}, nil); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("LSCACHE_TOKEN", "customer")
	if said := lscache(t, 0, []string{"purge", "https://www.shop.test/"}); said != "Purged 2 entries.\n" {
		t.Errorf("the purge said %q", said)
	}
	lscache(t, 0, []string{"purge", "https://www.shop.test/"}, "nothing matched")
	lscache(t, 0, []string{"purge", "--all"}, "limited to shop, so the entries of other sites were not purged")
	lscache(t, exitFailed, []string{"purge", "https://other.test/"}, "limited to shop")
	t.Setenv("LSCACHE_TOKEN", "root")
	if left := listed(t); left != "other.test/" {
		t.Errorf("%q is left", left)
	}
}

func TestAPurgeOfASiteReachesWhatItSharesWithAnother(t *testing.T) {
	agent := useAgent(t)
	for _, selection := range [][]string{{"https://b.test/logo"}, {"--site", "b.test", "--tag", "logo"}, {"--site", "b.test"}} {
		for _, s := range []*pb.Subject{
			{Middleware: "cache@file", Site: "a.test", Host: purge.AnyHost, Rule: "images", Url: "/logo", Tags: []string{"logo"}},
			{Middleware: "cache@file", Site: "a.test", Host: "a.test", Url: "/logo", Tags: []string{"logo"}},
		} {
			agent.Put(t, &pb.Entry{Subject: s}, nil)
		}
		lscache(t, 0, append([]string{"purge"}, selection...))
		if left := listed(t); left != "a.test/logo" {
			t.Errorf("purge %q left %q", selection, left)
		}
	}
}

func TestAPurgeThatCannotReachTheOtherAgentsFails(t *testing.T) {
	redis := redistest.Start(t)
	agent := useAgent(t, "--cluster", redis.URL(), "--cluster-trust", "1h")
	await := func(state string) {
		redistest.Eventually(t, "the agent is "+state, func() bool {
			stats, err := agent.Cache.Stats(t.Context(), &pb.StatsRequest{})
			return err == nil && stats.Cluster == state
		})
	}
	await("connected")
	lscache(t, 0, []string{"purge", "--all"})
	putPage(t, agent, "a.test", "/")
	redis.Kill()
	await("disconnected")
	lscache(t, exitFailed, []string{"purge", "--all"}, "Purged 1 entry.", "holds on this agent only", "Redis cannot be reached")
}
