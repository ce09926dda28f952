package server_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/agenttest"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func as(t *testing.T, token string) context.Context {
	return metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
}

// sharedHost has a page of each of three sites, and returns the id of one of Alice's.
func sharedHost(t *testing.T) (a *agenttest.Agent, id string) {
	a = agenttest.Start(t, "--token=root", "--admin=127.0.0.1:0", "--site-max-size=1m, Alice.test = 2m",
		"--access-file="+file(t, "scraper read\nalice purge alice.test, shop.test\n"))
	for _, site := range []string{"bob.test", "shop.test", "alice.test"} {
		entry := agenttest.Complete(&pb.Entry{Subject: &pb.Subject{Site: site, Host: site, Url: "/"}})
		must(a.TryPut(as(t, "root"), &pb.PutHead{Entry: entry, Fence: a.Service.Fence()}, nil))
		id = entry.Id
	}
	return a, id
}

func TestLimitedTokensOverGRPC(t *testing.T) {
	a, _ := sharedHost(t)
	purge := func(token, site string) (*pb.PurgeResponse, error) {
		return a.Cache.Purge(as(t, token), &pb.PurgeRequest{Selectors: []*pb.Selector{{Site: site}}})
	}
	denied := func(_ any, err error) {
		t.Helper()
		if status.Code(err) != codes.PermissionDenied {
			t.Errorf("got %v", err)
		}
	}
	denied(purge("scraper", ""))
	denied(purge("alice", "bob.test"))
	denied(a.Admin.List(as(t, "alice"), &pb.ListRequest{Selector: &pb.Selector{Site: "bob.test"}}))
	for _, method := range []string{
		"Cache/Watch", "Cache/Lookup", "Cache/Put", "Cache/Drop", "Cache/SetRules", "Admin/GetEntry", "Admin/Expunge",
		"Admin/Removals", "Admin/Audit", "KeyValue/Get", "KeyValue/Clear", "Backup/Export", "Backup/Import",
	} {
		for _, token := range []string{"scraper", "alice"} {
			denied(nil, a.Conn.Invoke(as(t, token), "/lscache.v1."+method, &emptypb.Empty{}, &emptypb.Empty{}))
		}
	}
	for token, want := range map[string]int{"scraper": 3, "alice": 2} {
		listed := must(a.Admin.List(as(t, token), &pb.ListRequest{})).Entries
		if stats := must(a.Cache.Stats(as(t, token), &pb.StatsRequest{})); len(listed) != want || stats.Entries != int64(want) || listed[0].Subject.Key != "" {
			t.Errorf("%s sees %v and %v", token, listed, stats)
		}
	}
	if stats := must(a.Cache.Stats(as(t, "alice"), &pb.StatsRequest{})); stats.MaxBytes != 3<<20 {
		t.Errorf("Alice's quotas add up to %d", stats.MaxBytes)
	}
	if own, rest := must(purge("alice", "")).Count, must(purge("root", "bob.test")).Count; own != 2 || rest != 1 {
		t.Errorf("Alice purged %d entries and left %d", own, rest)
	}
	if recent := must(a.Admin.RecentPurges(as(t, "alice"), &pb.RecentPurgesRequest{})).Purges; len(recent) != 1 || recent[0].Count != 2 {
		t.Errorf("Alice sees the purges %v", recent)
	}
}

func TestLimitedTokensOverHTTP(t *testing.T) {
	a, id := sharedHost(t)
	body := "http://agent/bodies/" + id + "/identity"
	for _, step := range []struct {
		token, url, post string
		status           int
		holds            string
	}{
		{"root", body, "", 200, ""},
		{"scraper", body, "", 403, ""},
		{"alice", body, "", 403, ""},
		{"scraper", a.AdminURL + "metrics", "", 200, "lscache_"},
		{"scraper", a.AdminURL + "api/overview", "", 200, "stats"},
		{"scraper", a.AdminURL + "api/purge", `{"kind":"all"}`, 403, "only read"},
		{"alice", a.AdminURL + "metrics", "", 403, "limited to"},
		{"alice", a.AdminURL + "api/overview", "", 403, "limited to"},
		{"alice", a.AdminURL + "api/sites", "", 403, "limited to"},
		{"alice", a.AdminURL + "api/sites?site=shop.test", "", 200, "shop.test"},
		{"alice", a.AdminURL + "api/entries", "", 200, "shop.test"},
		{"alice", a.AdminURL + "api/purge", `{"kind":"all","site":"bob.test"}`, 403, "limited to"},
		{"alice", a.AdminURL + "api/purge", `{"kind":"all"}`, 200, `"purged":2`},
		{"scraper", a.AdminURL + "api/entries", "", 200, "bob.test"},
	} {
		client, method := http.DefaultClient, http.MethodGet
		if step.url == body {
			client = a.HTTP
		} else if step.post != "" {
			method = http.MethodPost
		}
		request := must(http.NewRequestWithContext(t.Context(), method, step.url, strings.NewReader(step.post)))
		request.Header = http.Header{"Authorization": {"Bearer " + step.token}, "Content-Type": {"application/json"}}
		response, err := client.Do(request)
		check(t, err)
		text := string(must(io.ReadAll(response.Body)))
		check(t, response.Body.Close())
		if response.StatusCode != step.status || !strings.Contains(text, step.holds) || step.token == "alice" && strings.Contains(text, "bob") {
			t.Errorf("%+v: got %d %.200s", step, response.StatusCode, text)
		}
	}
}

func TestTokenFileInUTF16(t *testing.T) {
	a := agenttest.Start(t, "--token-file="+file(t, "\xff\xfeo\x00k\x00\r\x00\n\x00"))
	must(a.Cache.Stats(as(t, "ok"), &pb.StatsRequest{}))
}
