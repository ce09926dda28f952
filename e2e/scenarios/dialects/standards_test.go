package dialects

import (
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestCacheGroups(t *testing.T) {
	s := harness.Start(t, nil)
	store(s, "/page", `Cache-Groups: "g1", "news, today"`)
	store(s, "/spared", `Cache-Groups: "news", "News, today"`)
	s.Backend.Page("/save", "saved", `Cache-Group-Invalidation: "news, today"`)
	s.Get("/save")
	s.Post("/save", "x", "Host: other.test")
	s.Get("/page").Hit().Lacks("Cache-Groups")
	s.Post("/save", "x").Body("saved").Lacks("Cache-Group-Invalidation")
	gone(s, "/page")
	kept(s, "/spared")
}

func TestSurrogateControl(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/page", "Surrogate-Control: max-age=60", "Cache-Control: no-cache")
	s.Backend.Counter("/banned", "Surrogate-Control: no-store", fresh)
	s.Backend.Counter("/private", "Surrogate-Control: max-age=60", "Cache-Control: private")
	s.Get("/page").Miss()
	s.Get("/page").Hit().Has("Cache-Control: no-cache").Fetches(1)
	s.Advance(61 * time.Second)
	gone(s, "/page")
	s.Get("/banned").Refused("no-store")
	s.Get("/banned").Body("2").Fetches(2)
	s.Get("/private").Refused("private")
	s.Get("/private").Body("2").Fetches(2)
}

func TestSortQuery(t *testing.T) {
	s := harness.Start(t, harness.Config{"sortQuery": true, "dropQuery": "utm*"})
	s.Backend.Counter("/q", fresh)
	for _, step := range [][2]string{
		{"a=1&b=2", "1"}, {"a=1&b=2", "1"}, {"b=2&a=1", "1"}, {"b=2&utm_id=3&a=1", "1"}, {"b=2&a=1", "1"},
		{"a=1&b=2&a=3", "2"}, {"b=2&a=1&a=3", "2"}, {"a=3&a=1&b=2", "3"},
		{"a=1&%61=2", "4"}, {"%61=2&a=1", "5"},
	} {
		s.Get("/q?" + step[0]).Body(step[1])
	}
	s.Do("PURGE", "/q?b=2&a=1", "").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/q?a=1&b=2").Miss().Fetches(6)
	s.Purge("url=/q?b=2&a=1").Has("X-LiteSpeed-Purge-OK: 1")

	s.Reconfigure(nil)
	s.Get("/q?a=1&b=2").Miss()
	s.Get("/q?b=2&a=1").Miss().Fetches(8)
}

func TestAURLPurgeReachesTheEntryOfARuleKey(t *testing.T) {
	rules := []harness.Config{{"name": "images", "ttl": "1h", "key": "host.path.param_id"}}
	s := harness.Start(t, harness.Config{"rules": rules})
	s.Backend.Counter("/img")
	s.Get("/img?id=1&v=1").Miss()
	s.Get("/img?id=2&v=1").Miss()
	s.Agent.AwaitEntries(2)
	s.Agent.CLI("purge", "--site", harness.Site, "--url", "/img?id=1")
	s.Get("/img?id=1&v=1").Miss().Body("3")
	s.Get("/img?id=2").Hit().Body("2").Fetches(3)
}
