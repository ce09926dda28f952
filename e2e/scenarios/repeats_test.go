package scenarios

import (
	"fmt"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// The plugin takes shorter ways for a request that is like an earlier one. The tests here repeat
// requests until it does, and then change one thing.

const repeats = 3

func TestRepeatedPrivateHitsStayApart(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/account", echoCookies(harness.Private))
	s.Backend.Page("/logout", "", "X-LiteSpeed-Purge: private, *")
	s.Get("/account", alice).Miss()
	s.Get("/account", bob).Miss()
	for range repeats {
		s.Get("/account", alice).Hit().LiteSpeed("hit,private").Body(alice)
		s.Get("/account", bob).Hit().LiteSpeed("hit,private").Body(bob).Fetches(2)
	}
	s.Get("/account", "Cookie: _lscache_vary=editor").Refused(reason.NoIdentity)
	s.Get("/account", alice, "Authorization: Basic YTpi").Refused(reason.Authorization).Fetches(4)

	s.Get("/logout", alice)
	s.Get("/account", alice).Miss()
	s.Get("/account", bob).Hit().Body(bob).Fetches(5)
}

func TestRepeatedCookiesDoNotReplaceTheAddress(t *testing.T) {
	const cookies = "Cookie: _lscache_vary=member; login=a"
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Private)
	s.Get("/", cookies).Miss()
	for range repeats {
		s.Get("/", cookies).Hit().Body("1")
	}
	s.From("127.0.0.2").Get("/", cookies).Miss().Body("2").Fetches(2)
}

func TestRepeatedHitsKeepTheirVariantAndLifetime(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/", echoCookies("X-LiteSpeed-Cache-Control: public,max-age=60"))
	visitors := []string{"Cookie: _lscache_vary=a", "Cookie: _lscache_vary=b", "Cookie: other=1"}
	for _, cookies := range visitors {
		s.Get("/", cookies).Miss()
	}
	for range repeats {
		for _, cookies := range visitors {
			s.Get("/", cookies).Hit().LiteSpeed("hit,public").Body(cookies).Fetches(3)
		}
	}
	s.Advance(time.Minute)
	for i, cookies := range visitors {
		s.Get("/", cookies).Miss().Fetches(4 + i)
	}
}

func TestRepeatedHitsOfAnEmptyBody(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/", "", harness.Public, "X-Once: 1")
	s.Get("/").Miss()
	for range repeats {
		if lines := s.Get("/").Hit().Body("").Fetches(1).Header["X-Once"]; len(lines) != 1 {
			t.Errorf("X-Once is %q", lines)
		}
	}
}

func TestVaryCookieCountsOnAnyLine(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	for range repeats {
		s.Get("/", "Cookie: a=1", "Cookie: b=1").Hit().Body("1")
	}
	s.Get("/", "Cookie: a=1", "Cookie: _lscache_vary=member").Miss().Body("2").Fetches(2)
}

func TestKnownUncacheableURLIsStillJudged(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/post", harness.Public, "X-LiteSpeed-Tag: post")
	s.Get("/post").Miss()
	s.Backend.Page("/", "live", harness.NoCache, "X-LiteSpeed-Tag: home", "LSC-Cookie: a=1")
	for range repeats {
		s.Get("/").Refused(reason.LiteSpeedNoCache).LiteSpeed("no-cache").Body("live").Has("Set-Cookie: a=1").Lacks("X-LiteSpeed-Tag")
	}

	s.Backend.Page("/", "live", harness.NoCache, "X-LiteSpeed-Purge: post")
	s.Get("/").Refused(reason.LiteSpeedNoCache)
	s.Get("/post").Miss().Body("2")

	s.Backend.Page("/", `<esi:include src="/post"/>`, "X-LiteSpeed-Cache-Control: no-cache,esi=on")
	s.Get("/").Body("2")

	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "page"+r.Header.Get("X-Original-URL"), harness.Public)
	})
	s.Get("/", "X-Original-URL: /other").Refused(reason.Method).Body("page/other")
	s.Get("/").Miss().Body("page")
	s.Get("/").Hit().Body("page").Fetches(repeats + 4)
}

func TestRepeatedHitsKeepToTheirRule(t *testing.T) {
	s := harness.Start(t, harness.Config{"rules": []harness.Config{
		{"name": "staff", "if": "Header(`X-Role`, `staff`)", "ttl": "1h"},
		{"name": "own", "if": "Cookie(`user`)", "key": "path.cookie_user", "ttl": "1h"},
		{"name": "maybe", "if": "Header(`X-Role`, `guest`) && Status(`200`)", "ttl": "1h"},
		{"name": "values", "if": "Header(`X-Role`, `store`)", "kv": true},
	}})
	s.Backend.Counter("/", "Cache-Control: max-age=3600")
	visitors := []string{"X-Role: none", "X-Role: staff", "Cookie: user=a", "Cookie: user=b", "X-Role: guest"}
	for _, visitor := range visitors {
		s.Get("/", visitor).Miss()
	}
	for range repeats {
		for i, visitor := range visitors {
			s.Get("/", visitor).Hit().Body(strconv.Itoa(i + 1))
		}
		s.Get("/", "X-Role: store").Status(http.StatusNotFound).Fetches(len(visitors))
	}
}

// eachDisk runs a scenario whose pages have their heads in memory and their bodies on disk.
func eachDisk(t *testing.T, scenario func(*testing.T, *harness.Scenario)) {
	t.Helper()
	t.Parallel()
	config := harness.Config{"memoryObjectSize": 1}
	t.Run("socket", func(t *testing.T) { scenario(t, harness.Start(t, config)) })
	t.Run("files", func(t *testing.T) { scenario(t, harness.Start(t, config, harness.SharedStore())) })
}

func TestRepeatedDiskHitsEndWithTheirEntry(t *testing.T) {
	eachDisk(t, func(t *testing.T, s *harness.Scenario) {
		version := 0
		s.Backend.Page("/edit", "", "X-LiteSpeed-Purge: post")
		repeat := func() {
			version++
			body := fmt.Sprint("version ", version)
			s.Backend.Page("/", body, "X-LiteSpeed-Cache-Control: public,max-age=60", "X-LiteSpeed-Tag: post")
			s.Get("/").Miss().Body(body)
			s.Agent.AwaitEntries(1)
			for range repeats {
				s.Get("/").Hit().Detail("disk").LiteSpeed("hit,public").Body(body).Fetches(version)
			}
		}
		repeat()
		s.Get("/edit")
		repeat()
		s.Advance(time.Minute)
		repeat()
	})
}

func TestCrowdOnManyPagesGetsEachItsOwn(t *testing.T) {
	t.Run("tiers", func(t *testing.T) { harness.EachTier(t, nil, crowdOnManyPages) })
	t.Run("heads", func(t *testing.T) { eachDisk(t, crowdOnManyPages) })
}

// The readers of small pages reuse their variables and buffers, and a crowd outnumbers them.
func crowdOnManyPages(t *testing.T, s *harness.Scenario) {
	sizes := []int{0, 1, 5000, 64<<10 - 1024, 64 << 10, 64<<10 + 1, 255 << 10, 255<<10 + 1}
	statuses := []int{200, 404}
	for i, size := range sizes {
		path := fmt.Sprint("/", i)
		s.Backend.Respond(path, statuses[i%2], harness.Noise(byte(i), size), "Cache-Control: max-age=86400", "X-Page: "+path)
		s.Get(path).Miss()
		s.Advance(time.Hour)
	}
	var crowds [][]*harness.Pending
	for i := range sizes {
		crowds = append(crowds, s.Crowd(12, fmt.Sprint("/", i)))
	}
	for i, crowd := range crowds {
		for _, visitor := range crowd {
			reply := visitor.Wait().Hit().Status(statuses[i%2]).Has(fmt.Sprint("X-Page: /", i)).Body(harness.Noise(byte(i), sizes[i])).Fetches(1)
			if age, _ := strconv.Atoi(reply.Header.Get("Age")); age/3600 != len(sizes)-i {
				t.Errorf("page %d is %d s old, want %d hours", i, age, len(sizes)-i)
			}
		}
	}
}
