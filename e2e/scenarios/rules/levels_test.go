package rules

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func TestMemoryAndDiskOptions(t *testing.T) {
	s := start(t, []harness.Config{
		under("both", harness.Config{"ttl": 0}),
		under("sync", harness.Config{"ttl": 0, "disk": "sync"}),
		under("memory", harness.Config{"ttl": 0, "disk": "off"}),
		under("disk", harness.Config{"ttl": 0, "memory": "off"}),
		under("neither", harness.Config{"ttl": 0, "memory": "off", "disk": "off"}),
	}, []string{"/both", "/sync", "/memory", "/disk", "/neither"})

	for path, tier := range map[string]string{"/both": "memory", "/sync": "memory", "/memory": "memory", "/disk": "disk"} {
		s.Get(path).Miss()
		s.Get(path).Hit().Detail(tier)
		s.Get(path).Hit().Detail(tier).Fetches(1)
	}
	s.Get("/neither").Refused(reason.RuleNoStorage)
	s.Agent.AwaitEntries(3)

	// A purge reaches an entry that the agent never had.
	s.Agent.CLI("purge", "--site", harness.Site, "--url", "/memory")
	s.Get("/memory").Miss().Fetches(2)

	s.Traefik.Restart()
	for _, path := range []string{"/both", "/sync", "/disk"} {
		s.Get(path).Hit().Detail("disk").Fetches(1)
	}
	s.Get("/memory").Miss().Fetches(3)
}

func TestWritesGoThroughReadsPromoteAndRemovalReachesEveryLevel(t *testing.T) {
	paths := []string{"/img/a", "/img/b", "/page"}
	s := start(t, []harness.Config{{"ttl": 0}}, paths, harness.Traefiks(2))
	writer, reader := s.Traefiks[0], s.Traefiks[1]
	for _, path := range paths {
		writer.Get(path).Miss()
		reader.Get(path).Hit().Detail("disk")
		reader.Get(path).Hit().Detail("memory").Fetches(1)
	}

	images := &pb.Selector{Kind: pb.Selector_KIND_WILDCARD, Value: "/img/*"}
	listed := listOneByOne(t, s, images)
	if len(listed) != 2 {
		t.Fatalf("listed %v, want the two images", listed)
	}
	got, err := s.Agent.Admin.GetEntry(s.Agent.Context(), &pb.GetEntryRequest{Key: listed[0].GetSubject().GetKey(), InlineLimit: 100})
	if err != nil || len(got.GetEntries()) != 1 || string(got.GetEntries()[0].GetBodies()[0].GetData()) != "1" {
		t.Errorf("get by key: %v, %v", got, err)
	}

	if _, err := s.Agent.Cache.Purge(s.Agent.Context(), &pb.PurgeRequest{Selectors: []*pb.Selector{images}}); err != nil {
		t.Fatal(err)
	}
	writer.Get("/img/a").Miss().Body("2")
	reader.Get("/img/b").Miss().Body("2")
	reader.Get("/page").Hit().Detail("memory")

	if _, err := s.Agent.Admin.Expunge(s.Agent.Context(), &pb.ExpungeRequest{}); err != nil {
		t.Fatal(err)
	}
	reader.Get("/page").Miss().Body("2")
	writer.Get("/img/a").Miss().Body("3")
}

func listOneByOne(t *testing.T, s *harness.Scenario, selector *pb.Selector) []*pb.Listing {
	t.Helper()
	var listed []*pb.Listing
	request := &pb.ListRequest{Selector: selector, PageSize: 1}
	for {
		page, err := s.Agent.Admin.List(s.Agent.Context(), request)
		if err != nil || len(page.GetEntries()) > 1 {
			t.Fatalf("a page of one: %v, %v", page, err)
		}
		listed = append(listed, page.GetEntries()...)
		if request.PageToken = page.GetNextPageToken(); request.GetPageToken() == "" {
			return listed
		}
	}
}

func TestRemovalsTellTheirCause(t *testing.T) {
	s := start(t, []harness.Config{under("brief", harness.Config{"ttl": 1, "useStale": "off"}), {"ttl": 0}},
		[]string{"/brief", "/purged", "/replaced"}, harness.AgentFlags("--max-size=1m"))
	removals, err := s.Agent.Admin.Removals(s.Agent.Context(), &pb.RemovalsRequest{})
	if err == nil {
		_, err = removals.Header()
	}
	if err != nil {
		t.Fatal(err)
	}
	var seen []string
	await := func(want string) {
		t.Helper()
		for !slices.Contains(seen, want) {
			removal, err := removals.Recv()
			if err != nil {
				t.Fatalf("waiting for %s after %v: %v", want, seen, err)
			}
			path, _, _ := strings.Cut(removal.GetSubject().GetUrl(), "?")
			seen = append(seen, path+" "+removal.GetCause().String())
		}
	}

	s.Get("/brief").Miss()
	s.Get("/purged").Miss()
	s.Do("PURGE", "/purged", "").Status(http.StatusOK)
	await("/purged CAUSE_PURGED")

	s.Get("/replaced").Miss()
	s.Get("/replaced", "User-Agent: lscache_walker").Miss().Fetches(2)
	await("/replaced CAUSE_REPLACED")

	s.Advance(time.Minute)
	s.Get("/brief").Miss().Fetches(2)
	await("/brief CAUSE_EXPIRED")

	s.Backend.Page("/large", harness.Noise(1, 100<<10))
	for i := range 12 {
		s.Get("/large?" + strconv.Itoa(i)).Miss()
	}
	await("/large CAUSE_EVICTED")
}
