package service_test

import (
	"strings"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestRecentPurgesHoldNoIdleWriteAndNoValue(t *testing.T) {
	a := start(t)
	a.Put(t, page("/note"), nil)
	write := func(source, url string, implied bool) {
		must(a.Cache.Purge(t.Context(), &pb.PurgeRequest{Source: source, Selectors: []*pb.Selector{
			{Kind: pb.Selector_KIND_URL, Value: url, Implied: implied},
			{Kind: pb.Selector_KIND_URL, Value: "/callback?code=secret", Implied: implied},
			{Kind: pb.Selector_KIND_URL, Value: "/cart;jsessionid=secret", Implied: implied},
			{Kind: pb.Selector_KIND_KEY, Value: "/reset?key=secret", Implied: implied},
		}}))
	}
	write("invalidation", "/of-an-earlier-release", false)
	write("cluster", "/of-another-agent", true)
	write("invalidation", "/note", true)
	write("backend", "/asked-for", false)

	recent := must(a.Admin.RecentPurges(t.Context(), &pb.RecentPurgesRequest{}))
	var urls []string
	for _, record := range recent.Purges {
		urls = append(urls, record.Purge.Selectors[0].Value)
	}
	equal(t, "the purges", strings.Join(urls, " "), "/asked-for /note")
	if strings.Contains(recent.String(), "secret") {
		t.Errorf("a value is shown: %v", recent)
	}
}
