package purges

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestAWriteReachesThePagesOfAnotherMiddleware(t *testing.T) {
	s := harness.Start(t, harness.Config{"site": "shop"}, harness.Cache("writes", nil), harness.Cache("other", nil),
		harness.Route("Host(`site.test`)", "cache"), harness.Route("Host(`site.test`) && Method(`PUT`)", "writes"),
		harness.Route("Host(`other.test`)", "other"))
	s.Backend.Counter("*", fresh)
	item, elsewhere := store(t, s, "/item"), store(t, s, "/item", "Host: other.test")
	s.Do(http.MethodPut, "/item", "new").Status(http.StatusOK)
	item(gone)
	elsewhere(kept)
}

func TestAMoveInvalidatesItsDestination(t *testing.T) {
	s := harness.Start(t, nil, harness.StripPrefix("strip", "/dav"), harness.Chain("strip", "cache"))
	s.Backend.Counter("*", fresh)
	file, moved, replaced := store(t, s, "/dav/b"), store(t, s, "/dav/a/1"), store(t, s, "/dav/b/1")
	neighbour := store(t, s, "/dav/b2")

	s.Backend.Respond("/a", http.StatusForbidden, "")
	s.Do("MOVE", "/dav/a", "", "Destination: http://site.test/dav/b").Status(http.StatusForbidden)
	s.Backend.Respond("/a", http.StatusNoContent, "")
	s.Do("COPY", "/dav/a", "", "Destination: http://other.test/dav/b").Status(http.StatusNoContent)
	file(kept)

	s.Do("MOVE", "/dav/a", "", "Destination: http://site.test/dav/b").Status(http.StatusNoContent)
	file(gone)
	moved(gone)
	replaced(gone)
	neighbour(kept)
}

// Every page is /index.php to the backend, and anybody can send a POST.
func TestAWriteToAFrontControllerSparesTheOtherPages(t *testing.T) {
	s := harness.Start(t, nil, harness.Neighbour("front", harness.Config{"replacePath": harness.Config{"path": "/index.php"}}),
		harness.Chain("front", "cache"))
	s.Backend.Counter("*", fresh)
	about, contact := store(t, s, "/about"), store(t, s, "/contact")
	s.Post("/contact", "x").Status(http.StatusOK)
	s.Post("/index.php", "x").Status(http.StatusOK)
	contact(gone)
	about(kept)

	s.Do("PURGE", "/index.php", "").Status(http.StatusOK)
	about(gone)
}

func TestAPostThatIsNotStoredInvalidatesThoughPostsAreCached(t *testing.T) {
	s := harness.Start(t, harness.Config{"methods": "GET, HEAD, POST", "minUses": 2})
	s.Backend.Handle("/note", func(w http.ResponseWriter, req *http.Request) {
		if req.Header.Get("X-Save") != "" {
			harness.Write(w, http.StatusOK, "saved")
		} else {
			harness.Write(w, http.StatusOK, "note", fresh)
		}
	})
	s.Backend.Page("/basket", "basket", harness.Private)
	const member = "Cookie: lsc_private=0123456789abcdef0123456789abcdef"
	s.Get("/note")
	s.Get("/basket", member)
	note, basket := store(t, s, "/note"), store(t, s, "/basket", member)

	s.Post("/note", "query", member).Refused("min-uses")
	s.Post("/note", "query", member).Miss()
	note(kept)
	basket(kept)

	// The first is not even considered for storing, and the second is.
	for range 2 {
		s.Post("/note", "text=new", member, "X-Save: 1").Body("saved")
		for _, path := range []string{"/note", "/basket"} {
			if s.Get(path, member).Says("hit") {
				t.Errorf("%s has outlasted the write", path)
			}
			s.AwaitHit(path, member)
		}
	}
}

// A browser that keeps the page is out of every purge's reach.
func TestBrowserNoStoreOutlastsA304(t *testing.T) {
	s := harness.Start(t, harness.Config{"browserNoStore": "ResponseHeaderRegexp(`Content-Type`, `^text/html`)"})
	s.Backend.File("/", "page", fresh, `ETag: "1"`, "Content-Type: text/html", "xkey: page")
	const noStore = "Cache-Control: no-store, no-cache, must-revalidate, max-age=0"
	s.Get("/").Miss().Has(noStore)
	for fetches := 2; fetches <= 3; fetches++ {
		s.Do("PURGE", "/", "", "xkey-softpurge: page").Status(http.StatusOK)
		s.Get("/").CacheStatus("fwd-status=304").Has(noStore)
		s.Get("/").Hit().Has(noStore).Body("page").Fetches(fetches)
	}
}
