package esi

import (
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const private = `cache-control="private,no-vary"`

func cookie(r *http.Request, name string) string {
	if c, err := r.Cookie(name); err == nil {
		return c.Value
	}
	return ""
}

func greet(w http.ResponseWriter, r *http.Request) {
	harness.Write(w, http.StatusOK, "hello "+cookie(r, "lsc_private"), harness.Private+",no-vary")
}

func TestPrivateFragmentsInAPublicPage(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/page", include("/me", private), template, "Cache-Control: public, max-age=600", "CDN-Cache-Control: max-age=600")
		s.Backend.Handle("/me", greet)
		for range 2 {
			for _, name := range []string{"ann", "bob"} {
				s.Get("/page", "Cookie: lsc_private="+name).Body("hello " + name).
					Has("Cache-Control: private, no-cache").Lacks("CDN-Cache-Control")
			}
		}
		s.Backend.Fetches("/page", 1)
		s.Backend.Fetches("/me", 2)

		// With no cookie there is nobody to file the fragment under: it is fetched, never blank and never shared.
		s.Backend.Counter("/me", harness.Private+",no-vary")
		first := s.Get("/page").Hit().Omits("hello").Text
		if second := s.Get("/page").Hit().Omits("hello").TotalFetches(5).Text; first == "" || second == "" || first == second {
			t.Errorf("two visitors without cookies got %q and %q", first, second)
		}
	})
}

func TestInlineBlocksReachOnlyTheirOwnVisitor(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
			block := `<esi:inline name="/me" ` + private + `>inline ` + cookie(r, "lsc_private") + `</esi:inline>`
			harness.Write(w, http.StatusOK, block+"<p>"+include("/me", private), template)
		})
		s.Backend.Handle("/me", greet)
		gate := s.Backend.Hold("/page")
		ann := s.Go("/page", "Cookie: lsc_private=ann")
		gate.Reached(1)
		bob := s.Go("/page", "Cookie: lsc_private=bob").Sent()
		gate.Open()
		ann.Wait().Miss().Body("<p>inline ann")
		bob.Wait().Contains("bob").Omits("ann")
		s.Get("/page", "Cookie: lsc_private=cy").Hit().Body("<p>hello cy")
	})
}

func TestFragmentsAreFetchedTogether(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", include("/me?1", private)+include("/me?2", private)+include("/me?3"), template)
	s.Backend.Handle("/me", greet)
	gate := s.Backend.Hold("/me")
	pending := s.Go("/page?from=here", "Cookie: lsc_private=a", "ESI-Referer: /forged")
	gate.Reached(3)
	gate.Open()
	pending.Wait().Body("hello ahello ahello a").TotalFetches(4)

	header := s.Backend.Last("/me").Header
	if header.Get("ESI-Referer") != "/page?from=here" || header.Get("ESI-Content-Type") == "" {
		t.Errorf("the fragment was asked for with %v", header)
	}
	if got := s.Backend.Last("/page").Header.Get("ESI-Referer"); got != "" {
		t.Errorf("the visitor's own ESI-Referer %q reached the backend", got)
	}
}

func TestANewVisitorGetsOneSession(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", include("/me?cart", private)+", "+include("/me?token", private), template)
	var sessions atomic.Int32
	s.Backend.Handle("/me", func(w http.ResponseWriter, r *http.Request) {
		session := cookie(r, "lsc_private")
		if session == "" {
			session = strconv.Itoa(int(sessions.Add(1)))
			harness.SetHeaders(w, "Set-Cookie: lsc_private="+session+"; Path=/")
		}
		harness.Write(w, http.StatusOK, session, harness.Private+",no-vary")
	})
	ann, bob := s.Visitor(), s.Visitor()
	ann.Get("/page").Body("1, 1").Has("Set-Cookie: lsc_private=1; Path=/").TotalFetches(3)
	bob.Get("/page").Hit().Body("2, 2").Has("Set-Cookie: lsc_private=2; Path=/").TotalFetches(5)
	ann.Get("/page").Hit().Body("1, 1").Lacks("Set-Cookie")
}

func TestManyVisitorsAtOnceKeepTheirOwnFragments(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", include("/me?1", private)+include("/shared")+include("/me?2", private), template)
	s.Backend.Page("/shared", " and ", harness.Public)
	s.Backend.Handle("/me", greet)
	const visitors = 16
	var group sync.WaitGroup
	for i := range visitors {
		group.Go(func() {
			name := strconv.Itoa(i)
			for range 10 {
				s.Get("/page", "Cookie: lsc_private="+name).Body("hello " + name + " and hello " + name)
			}
		})
	}
	group.Wait()
	s.Backend.Fetches("/me", 2*visitors)
}

func TestReloadAfter(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, include("/env", private)+"prices in "+cookie(r, "_lscache_vary"), template)
	})
	s.Backend.Handle("/env", func(w http.ResponseWriter, r *http.Request) {
		if want := cookie(r, "currency"); want != cookie(r, "_lscache_vary") {
			harness.Write(w, http.StatusOK, "<!-- reload -->", harness.NoCache+",reload-after", "Set-Cookie: _lscache_vary="+want)
		} else {
			harness.Write(w, http.StatusOK, "", harness.NoCache)
		}
	})
	s.Get("/page", "Cookie: currency=usd; _lscache_vary=usd").Miss().Body("prices in usd")
	s.Get("/page", "Cookie: currency=eur; _lscache_vary=usd").Body("prices in eur").Has("Set-Cookie: _lscache_vary=eur").Fetches(2)
	s.Get("/page", "Cookie: currency=eur; _lscache_vary=eur").Hit().Body("prices in eur")
	s.Get("/page", "Cookie: currency=usd; _lscache_vary=usd").Hit().Body("prices in usd").Lacks("Set-Cookie").Fetches(2)

	// A fragment that is never content gets one reload and no more.
	s.Backend.Page("/env", "", harness.NoCache+",reload-after")
	before := s.Backend.Count("/env")
	s.Get("/page", "Cookie: _lscache_vary=usd").Body("prices in usd")
	s.Backend.Fetches("/env", before+2)
}

func TestInlineBlocksOfAPublicFragmentAreNotShared(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/page", include("/menu"), template)
	s.Backend.Handle("/menu", func(w http.ResponseWriter, r *http.Request) {
		block := `<esi:inline name="/me">inline ` + cookie(r, "lsc_private") + `</esi:inline>`
		harness.Write(w, http.StatusOK, block+"menu, "+include("/me", private), template)
	})
	s.Backend.Handle("/me", greet)
	s.Get("/page", "Cookie: lsc_private=ann").Body("menu, inline ann").TotalFetches(2)
	for range 2 {
		s.Get("/page", "Cookie: lsc_private=bob").Hit().Body("menu, hello bob").TotalFetches(3)
	}
	s.Get("/menu", "Cookie: lsc_private=cy").Hit().Body("menu, hello cy").TotalFetches(4)
}
