package cli

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// report attaches as a plugin does, and returns once the agent has counted the report.
func report(t *testing.T, agent *agenttest.Agent, report *pb.Report) {
	t.Helper()
	stream, err := agent.Cache.Watch(t.Context())
	if err == nil {
		err = stream.Send(&pb.WatchRequest{Hello: &pb.Hello{Watcher: "w"}, Welcomed: true, Replayed: true, Report: report, Ping: 1})
	}
	for message := new(pb.WatchResponse); err == nil && message.Pong == 0; {
		message, err = stream.Recv()
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestStatsShowsUnknownCookiesAndTheQueueOfOneMiddleware(t *testing.T) {
	report(t, useAgent(t), &pb.Report{
		Memory: []*pb.MemoryUse{{Middleware: "shop@file", FetchesRunning: 6, FetchesQueued: 40, MaxFetches: 6}, {Middleware: "blog@file"}},
		Traffic: []*pb.Traffic{
			{Middleware: "shop@file", Site: "shop.test", Page: "shop.test/cart", Uncached: 3},
			{Middleware: "blog@file", Site: "blog.test", Page: "blog.test/feed", Uncached: 3},
		},
		UnknownCookies: []*pb.UnknownCookie{{Middleware: "shop@file", Site: "shop.test", Name: "consent", Requests: 3}},
	})
	shop := lscache(t, 0, []string{"stats", "--middleware", "shop"}, "6 of 6 running, 40 queued", "shop.test/cart", "consent", "`stripCookies`", "`varyCookies`")
	blog := lscache(t, 0, []string{"stats", "--middleware", "blog"}, "MOST MISSED", "blog.test/feed")
	if strings.Contains(shop, "blog.test") || strings.Contains(blog, "consent") || strings.Contains(blog, "queued") {
		t.Errorf("one middleware shows the other's figures:\n%s\n%s", shop, blog)
	}
}

func TestPostsStayOutOfTheHitRatio(t *testing.T) {
	report(t, useAgent(t), &pb.Report{
		Counts: []*pb.Count{
			{Result: "hit", Requests: 3}, {Result: "miss", Reason: "cold", Requests: 1}, {Result: "bypass", Reason: "method", Requests: 96},
		},
		Traffic: []*pb.Traffic{{Site: "a.test", Hits: 3, Stored: 1, Uncached: 96, Writes: 96}},
	})
	shown := lscache(t, 0, []string{"stats", "--json"})
	if all, sites := decode[view.Stats](t, shown), decode[view.Sites](t, shown); all.Requests.Total != 100 || all.HitRatio != 0.75 || sites.Sites[0].HitRatio != 0.75 {
		t.Errorf("got %s", shown)
	}
}

func TestCheckNamesTheCookiesThatPreventSharing(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Status", "lscache; fwd=uri-miss; detail=unknown-cookie")
		w.Header().Set("X-Lscache-Check", "agent=attached; cookies=consent,theme")
	}))
	defer site.Close()
	lscache(t, exitNotCached, []string{"check", site.URL}, "consent, theme", "`stripCookies`", "`varyCookies`")
}
