package scenarios

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// visit is one entry of the site that purgeSite sets up.
type visit struct {
	name, target string
	headers      []string
}

var purgeVisits = []visit{
	{"home", "/", nil},
	{"post", "/post", nil},
	{"post-variant", "/post", []string{"Cookie: _lscache_vary=commenter"}},
	{"post-query", "/post?page=2", nil},
	{"alice", "/account", []string{alice}},
	{"bob", "/account", []string{bob}},
	{"other-site", "/post", []string{"Host: other.test"}},
}

func purgeSite(s *harness.Scenario) {
	s.Backend.Page("/", "home", harness.Public, "X-LiteSpeed-Tag: home,all")
	s.Backend.Page("/post", "post", harness.Public, "X-LiteSpeed-Tag: post", "X-LiteSpeed-Tag: public:all")
	s.Backend.Page("/account", "account", harness.Private, "X-LiteSpeed-Tag: cart,public:all")
	for _, v := range purgeVisits {
		s.Get(v.target, v.headers...).Miss()
	}
}

// expectPurged asks for every entry, which stores the purged ones again.
func expectPurged(t *testing.T, s *harness.Scenario, purge string, want []string) {
	t.Helper()
	var got []string
	for _, v := range purgeVisits {
		before := s.Backend.Count("*")
		if s.Get(v.target, v.headers...).Says("hit") == (s.Backend.Count("*") > before) {
			t.Errorf("after %s, the Cache-Status of %s is not true", purge, v.name)
		}
		if s.Backend.Count("*") > before {
			got = append(got, v.name)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("%s removed %q, want %q", purge, got, want)
	}
}

func TestPurgeOnAResponse(t *testing.T) {
	const posts, site = "post post-variant post-query", "home post post-variant post-query alice bob"
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		purgeSite(s)
		for _, test := range []struct{ headers, removes string }{
			{"X-LiteSpeed-Purge: post", posts},
			{"X-LiteSpeed-Purge: public, tag=home, tag=post", "home " + posts},
			{"X-LiteSpeed-Purge: Post, pos*, cart", ""},
			{"X-LiteSpeed-Purge: all", site},
			{"X-LiteSpeed-Purge: url=/post", "post post-variant"},
			{"X-LiteSpeed-Purge: /, /post?page=2", "home post-query"},
			{"X-LiteSpeed-Purge: *", site},
			{"X-LiteSpeed-Purge: private, *", "alice"},
			{"X-LiteSpeed-Purge: home; private, tag=cart", "home alice"},
			{"X-LiteSpeed-Purge: stale, home", "home"},
			{"X-LiteSpeed-Purge: home~s, /post", "home post post-variant"},
			{"X-LiteSpeed-Purge2: home", "home"},
			{"X-LiteSpeed-Purge: home\nX-LiteSpeed-Purge: post", "home " + posts},
			{"X-LiteSpeed-Purge: " + strings.Repeat("none;", 65) + "none", site},
			{"X-LiteSpeed-Purge: " + strings.Repeat("some-long-tag,", 5000) + "none", site},
		} {
			s.Backend.Respond("/admin", http.StatusFound, "", append(strings.Split(test.headers, "\n"), harness.NoCache)...)
			s.Get("/admin", alice).Status(302)
			expectPurged(t, s, fmt.Sprintf("%.60q", test.headers), strings.Fields(test.removes))
		}
	})
}

func TestPurgeRequest(t *testing.T) {
	harness.EachTier(t, nil, func(t *testing.T, s *harness.Scenario) {
		purgeSite(s)
		for _, test := range []struct{ purge, removes string }{
			{"tag=post", "post post-variant post-query"},
			{"tag=nothing", ""},
			{"url=/post", "post post-variant"},
			{"*", "home post post-variant post-query"},
			{"private, *", "alice bob"},
			{"private, tag=cart; tag=home", "home alice bob"},
			{"stale, tag=home", "home"},
			{"tag=home, tag=all", "home post post-variant post-query alice bob"},
		} {
			removes := strings.Fields(test.removes)
			s.Purge(test.purge).Status(200).Has(fmt.Sprint("X-LiteSpeed-Purge-OK: ", len(removes)))
			expectPurged(t, s, test.purge, removes)
		}

		s.Do("PURGE", "/post", "").Status(200).Has("X-LiteSpeed-Purge-OK: 2")
		expectPurged(t, s, "PURGE /post", []string{"post", "post-variant"})
		for _, request := range s.Backend.Requests("*") {
			if request.Method != http.MethodGet {
				t.Fatalf("a %s reached the backend", request.Method)
			}
		}
	})
}

func TestPurgeOfOddTagsAndURLs(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		tags := []string{"7f3_URL./a/b/", "node:5", "a%2Fb", "../../x", "größe-日本"}
		for i, tag := range tags {
			path := fmt.Sprint("/tagged/", i)
			s.Backend.Page(path, "page", harness.Public, "X-LiteSpeed-Tag: "+tag)
			s.Get(path).Miss()
		}
		for i, tag := range tags {
			s.Purge("tag=" + tag).Has("X-LiteSpeed-Purge-OK: 1")
			s.Get(fmt.Sprint("/tagged/", i)).Miss().Fetches(2)
		}

		s.Backend.Page("*", "page", harness.Public)
		for target, written := range map[string]string{"/a%2Fb": "/a%2Fb", "/node:5?x=/y": "/node:5?x=/y", "/gr%C3%B6%C3%9Fe": "/größe", "/caf%c3%a9": "/caf%C3%A9"} {
			s.Get(target).Miss()
			s.Purge("url=" + written).Has("X-LiteSpeed-Purge-OK: 1")
			s.Get(target).Miss().Fetches(2)
		}
	})
}

func TestPurgeAllowlist(t *testing.T) {
	s := harness.Start(t, nil, harness.IPv6())
	s.Backend.Page("/", "page", harness.Public)
	s.Get("/").Miss()
	expect := func(allowed bool, from string, headers ...string) {
		t.Helper()
		reply := s.From(from).Purge("*", headers...)
		if allowed {
			reply.Status(200).Has("X-LiteSpeed-Purge-OK: 1")
			s.Get("/").Miss()
			return
		}
		if reply.Lacks("X-LiteSpeed-Purge-OK"); reply.Code != 403 && reply.Code != 405 {
			t.Errorf("a PURGE from %s got status %d", from, reply.Code)
		}
		s.Get("/").Hit()
	}

	expect(true, "127.0.0.1")
	expect(true, "::1")
	expect(false, "127.0.0.2")
	expect(false, "127.0.0.2", "X-Forwarded-For: 127.0.0.1", "X-Real-Ip: 127.0.0.1")
	s.From("127.0.0.2").Get("/", "X-LiteSpeed-Purge: *").Hit()

	s.Reconfigure(harness.Config{"purgeAllowed": "127.0.1.0/24, 2001:db8::/32"})
	expect(true, "127.0.1.7")
	expect(false, "127.0.0.1")
	expect(false, "::1")

	s.Reconfigure(harness.Config{"purgeAllowed": "all"})
	expect(true, "127.0.0.2")
	s.Backend.Fetches("/", 5)
}

func TestSiteGroupsHostsForPurges(t *testing.T) {
	s := harness.Start(t, harness.Config{"site": "Example.test"})
	s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: home")
	s.Backend.Page("/save", "saved", "X-LiteSpeed-Purge: home")
	s.Get("/", "Host: example.test").Miss()
	s.Get("/", "Host: www.example.test").Miss().Body("2")

	s.Post("/save", "", "Host: admin.example.test")
	s.Get("/", "Host: example.test").Miss()
	s.Get("/", "Host: www.example.test").Miss().Fetches(4)
}

func TestStalePurgeServesTheOldCopyDuringOneRefresh(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: home")
		s.Get("/").Miss()
		s.Purge("stale, tag=home").Has("X-LiteSpeed-Purge-OK: 1")

		gate := s.Backend.Hold("/")
		refresh := s.Go("/")
		gate.Reached(1)
		s.Get("/").Hit().Detail("stale").Body("1")
		gate.Open()
		refresh.Wait().Miss().Body("2")
		s.Get("/").Hit().Body("2").Fetches(2)
	})
}

// WordPress sends the purges that it has queued on the next page, which can carry the purged tags itself.
func TestPageThatPurgesItsOwnTagIsStored(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: home", "X-LiteSpeed-Purge: home")
		s.Get("/").Miss()
		s.Get("/").Hit().Fetches(1)
	})
}

func TestPurgeFromTheCommandLineReachesMemory(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public, "X-LiteSpeed-Tag: home")
	s.Get("/").Miss()
	s.Get("/").Hit().Detail("memory")
	s.Agent.CLI("purge", "--site", harness.Site, "--tag", "home")
	s.Get("/").Miss().Fetches(2)
}
