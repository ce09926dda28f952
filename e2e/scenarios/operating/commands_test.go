package operating

import (
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const home = "http://" + harness.Site

func TestCheckNamesTheSettingThatHelps(t *testing.T) {
	s := harness.Start(t, harness.Config{"bypass": "Cookie(`nocache`)"})
	s.Backend.Page("/cached", "page", harness.Public)
	s.Backend.Page("/silent", "page")
	s.Backend.Page("/cookie", "page", harness.Public, "Set-Cookie: visit=1")

	expect(t, visit(t, s, "check", home+"/cached"), 0, "Cached: ", "miss, stored (cold)", "hit (")
	s.Backend.Fetches("/cached", 1)
	expect(t, visit(t, s, "check", home+"/cached", "-H", "Cookie: nocache=1"), 4, "Not cached", "`bypass`")
	expect(t, visit(t, s, "check", home+"/silent"), 4, "`ttl`")
	expect(t, visit(t, s, "check", home+"/cookie"), 4, "`storeWithoutCookies: true`", "visit=...")
	s.Backend.Fetches("/cookie", 2)

	s.Reconfigure(harness.Config{"storeWithoutCookies": true, "rules": []harness.Config{{"name": "all", "ttl": "1h"}}})
	expect(t, visit(t, s, "check", home+"/cookie"), 0)
	expect(t, visit(t, s, "check", home+"/silent"), 0)
	s.Backend.Fetches("/cookie", 3)
}

func TestWarmListAndPurge(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress", "purgeAllowed": "127.0.0.1"})
	s.Backend.Page("/robots.txt", "Sitemap: "+home+"/pages.xml")
	s.Backend.Page("/pages.xml", "<urlset><url><loc>"+home+"/a</loc></url><url><loc>"+home+"/café</loc></url></urlset>")
	s.Backend.Page("/a", "a", harness.Public, "X-LiteSpeed-Tag: first")
	s.Backend.Page("/café", "b", harness.Public)

	expect(t, visit(t, s, "warm", home, "--variant", "mobile"), 0, "4 stored")
	browser := s.With("Accept: text/html,image/avif,image/webp,*/*", "User-Agent: Mozilla/5.0 (Windows NT 10.0) Chrome/139.0 Safari/537.36")
	browser.Get("/a").Hit().Fetches(2)
	browser.Get("/a", "User-Agent: Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Mobile Safari/604.1").Hit().Fetches(2)
	expect(t, visit(t, s, "warm", home), 0, "2 already cached")
	expect(t, visit(t, s, "warm", home, "--refresh"), 0, "2 stored")
	browser.Get("/a").Hit().Fetches(3)

	s.Agent.AwaitEntries(4)
	if listing := s.Agent.CLI("ls", "--tag", "first"); strings.Count(listing, "site.test/a ") != 2 || strings.Contains(listing, "caf") {
		t.Errorf("ls --tag first:\n%s", listing)
	}
	if said := s.Agent.CLI("purge", home+"/café"); said != "Purged 2 entries.\n" {
		t.Errorf("purge said %q", said)
	}
	browser.Get("/a").Hit().Fetches(3)
	browser.Get("/caf%C3%A9").Miss()
	s.Backend.Fetches("/café", 4)
	s.Agent.CLI("purge", "--tag", "first", "--stale")
	browser.Get("/a").Miss().Fetches(4)
}

func TestCheckNoticesAWrongSetUp(t *testing.T) {
	s := harness.Start(t, nil, harness.SharedStore())
	s.Backend.Page("*", "page", "Cache-Control: max-age=7255")
	s.Get("/right").Miss()
	s.Get("/right").Hit().Lacks("X-LSCache-Check")
	expect(t, visit(t, s, "check", home+"/right", "--strict"), 0, "It is fresh for 2h00m more.")
	s.Get("/right").Hit().Lacks("X-LSCache-Check").Fetches(1)

	s.Reconfigure(harness.Config{"storeDir": harness.TempDir(t)})
	expect(t, visit(t, s, "check", home+"/store", "--strict"), 1, "Cached", "cannot read the agent's store")
	awaitOutput(t, func() string { return s.Agent.CLI("stats") }, "is not this agent's store")

	s.Reconfigure(harness.Config{"agent": s.Agent.Address + ".typo"})
	expect(t, visit(t, s, "check", home+"/lost"), 0, "Warning: The plugin cannot reach its agent")
	s.Reconfigure(harness.Config{"agent": nil})
	expect(t, visit(t, s, "check", home+"/memory", "--strict"), 0, "It is fresh for 2h00m more.", "memory only")
	s.Backend.Fetches("/memory", 1)
}
