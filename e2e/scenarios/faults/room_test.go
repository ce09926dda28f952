package faults

import (
	"fmt"
	"net/http"
	"os"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// onSmallDisk starts an agent on a file system of its own, and returns the path of its store from outside.
func onSmallDisk(t *testing.T, config harness.Config, mount string) (*harness.Scenario, string) {
	s := harness.Start(t, config, harness.AgentDown(), harness.OwnProcess())
	harness.Must(t, os.Mkdir(s.Agent.Store, 0o750))
	startWithin(t, s, `unshare -Urm sh -c 'mount -t tmpfs -o `+mount+` tmpfs "$0" && exec "$@"' `+s.Agent.Store)
	return s, fmt.Sprintf("/proc/%d/root%s", s.Agent.PID(), s.Agent.Store)
}

// visitPages asks for each of some pages of a site, as often as given.
func visitPages(s *harness.Scenario, site, path string, pages, times int) {
	for i := range pages * times {
		s.Get(fmt.Sprint(path, "?", i/times), "Host: "+site).Status(http.StatusOK)
	}
}

func startWithPages(t *testing.T, flags ...string) *harness.Scenario {
	s := harness.Start(t, harness.Config{"memory": "0"}, harness.AgentFlags(flags...), harness.LongLease())
	for _, path := range []string{"/hot", "/list"} {
		s.Backend.Page(path, harness.Noise(1, 60_000), harness.Public, "Content-Type: image/png")
	}
	return s
}

func TestLargeFilesSpareTheHotPages(t *testing.T) {
	s := startWithPages(t, "--max-size=4m")
	video := harness.Noise(2, 1900<<10)
	s.Backend.File("/video", video, harness.Public, "Content-Type: video/mp4")
	visitPages(s, "hot.test", "/hot", 50, 2)
	for i := range 2 {
		s.Get(fmt.Sprint("/video?", i), "Host: other.test").Body(video)
	}
	visitPages(s, "hot.test", "/hot", 50, 1)
	s.Backend.Fetches("/hot", 50)
	harness.Eventually(t, "a file in demand is stored", func() bool { return s.Get("/video?0", "Host: other.test").Body(video).Says("hit") })
}

func TestSlicedFileSparesTheHotPages(t *testing.T) {
	s := startWithPages(t, "--max-size=4m")
	s.Reconfigure(harness.Config{"memory": "0", "sliceSize": "256k"})
	video := harness.Noise(2, 10<<20)
	s.Backend.File("/video", video, harness.Public, "Content-Type: video/mp4", `ETag: "1"`)
	visitPages(s, "hot.test", "/hot", 40, 2)
	for range 2 {
		s.Get("/video", "Host: hot.test").Body(video)
	}
	visitPages(s, "hot.test", "/hot", 40, 1)
	s.Backend.Fetches("/hot", 40)
}

func TestBusySiteSparesAQuietOne(t *testing.T) {
	s := startWithPages(t, "--max-size=2m")
	visitPages(s, "quiet.test", "/hot", 10, 1)
	visitPages(s, "busy.test", "/list", 80, 2)
	visitPages(s, "quiet.test", "/hot", 10, 1)
	s.Backend.Fetches("/hot", 10)
}

func TestSiteKeepsToItsQuota(t *testing.T) {
	s := startWithPages(t, "--site-max-size=small.test=256k")
	visitPages(s, "large.test", "/hot", 10, 1)
	visitPages(s, "small.test", "/list", 10, 1)
	s.Agent.AwaitEntries(10 + 4)
	s.Get("/hot?0", "Host: large.test").Hit()
	s.Get("/list?9", "Host: small.test").Hit()
	s.Get("/list?0", "Host: small.test").Miss()
	s.Backend.Fetches("/list", 11)
}

func TestCacheGivesWayToValues(t *testing.T) {
	s, _ := onSmallDisk(t, harness.Config{"rules": []harness.Config{{"name": "store", "if": "PathPrefix(`/kv/`)", "kv": true}}}, "size=6m")
	s.Backend.Page("/page", harness.Noise(1, 200_000), harness.Public, "Content-Type: image/png")
	visitPages(s, "site.test", "/page", 32, 1)
	value := harness.Noise(2, 3<<20)
	s.Post("/kv/a", value).Status(http.StatusOK)
	s.Get("/kv/a").Body(value).Fetches(0)
}

func TestPluginAttachesWithoutAFreeInode(t *testing.T) {
	s, disk := onSmallDisk(t, harness.Config{}, "size=8m,nr_inodes=64")
	s.Backend.Counter("/page", harness.Public)
	s.Get("/page").Miss()
	s.Agent.AwaitEntries(1)
	for i := 0; os.WriteFile(fmt.Sprint(disk, "/other", i), nil, 0o600) == nil; i++ {
		continue
	}
	awaitAgentLog(t, s, "no free inode")
	for range 2 {
		s.AddTraefik().Get("/page").Hit().Fetches(1)
	}
}

func TestRuleChangeOutlivesADeletedFolder(t *testing.T) {
	s := harness.Start(t, harness.Config{"manager": "/_cache", "rules": []harness.Config{{"name": "all", "ttl": "1h"}}})
	s.Backend.Counter("/page")
	s.Post("/_cache", "", "name: all", "state: disable").Status(http.StatusOK)
	harness.Eventually(t, "the folder to be deleted", func() bool { return os.RemoveAll(s.Agent.Store) == nil })
	s.Agent.Stop()
	s.Agent.Start()
	fresh := s.AddTraefik()
	fresh.Get("/page").Body("1")
	fresh.Get("/page").Body("2").Fetches(2)
}

func TestEntryBornInTheFutureIsFetchedAgain(t *testing.T) {
	s := harness.Start(t, harness.Config{"memory": "0"})
	s.Backend.Counter("/page", harness.Public)
	s.Advance(24 * time.Hour)
	s.Get("/page").Miss()
	s.Get("/page").Hit()
	s.Advance(-24 * time.Hour)
	s.Get("/page").Miss().Body("2")
	s.Get("/page").Hit().Fetches(2)
}
