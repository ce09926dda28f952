package dialects

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// echo answers with one of the request's cookies, or "guest".
func echo(s *harness.Scenario, path, cookie string, headers ...string) {
	s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) {
		body := "guest"
		if c, err := r.Cookie(cookie); err == nil {
			body = c.Value
		}
		harness.Write(w, http.StatusOK, body, headers...)
	})
}

const browsersKeepNothing = "Cache-Control: no-store, no-cache, must-revalidate, max-age=0"

func TestMagentoInVarnishMode(t *testing.T) {
	const day = "Cache-Control: max-age=86400, public, s-maxage=86400"
	s := harness.Start(t, harness.Config{"preset": "magento"})
	echo(s, "/price", "X-Magento-Vary", day, "X-Magento-Tags: cat_p_1")
	for range 2 {
		s.Get("/price", "Cookie: X-Magento-Vary=wholesale").Body("wholesale").Has(browsersKeepNothing)
		s.Get("/price").Body("guest").Has(browsersKeepNothing)
		s.Get("/price", "Cookie: X-Magento-Vary=retail").Body("retail")
	}
	s.Get("/price").Hit()

	// The cookie has gone, and the session brings it back.
	s.Backend.Page("/member", "wholesale", day, "X-Magento-Tags: a", "Set-Cookie: X-Magento-Vary=wholesale")
	s.Get("/member", "Cookie: PHPSESSID=1").Body("wholesale")
	s.Backend.Page("/member", "guest", day, "X-Magento-Tags: a")
	s.Get("/member").Body("guest").Fetches(2)

	s.Backend.Page("/home", `<esi:include src="http://site.test/page_cache/block/esi/menu" />`, day, "X-Magento-Tags: cms_p_1")
	s.Backend.Counter("/page_cache/block/esi/menu", day, "X-Magento-Tags: cat_c")
	s.Get("/home").Miss().Body("1")
	s.Do("PURGE", "/", "", "X-Magento-Tags-Pattern: ((^|,)cat_c(,|$))").Status(http.StatusOK)
	s.Get("/home").Hit().Body("2").Lacks("X-Magento-Tags", "Surrogate-Control").Fetches(1)

	s.Backend.Counter("/graphql", day, "X-Magento-Tags: a")
	s.Get("/graphql?query=a", "Store: de").Body("1")
	s.Get("/graphql?query=a", "Store: fr").Body("2").Fetches(2)
}

func TestShopware(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "shopware"})
	echo(s, "/product", "sw-cache-hash", fresh, "xkey: product-1", "Set-Cookie: session-=abc")
	for range 2 {
		s.Get("/product?b=1&a=1", "Cookie: sw-cache-hash=rules").Body("rules")
		s.Get("/product?a=1&b=1&gclid=1").Body("guest").Has(browsersKeepNothing)
	}
	s.Get("/product?b=1&a=1").Hit().Body("guest").Lacks("Set-Cookie")
	s.Get("/product?a=1&b=1", "Cookie: sw-cache-hash=rules").Hit().Body("rules")
	const member = "Cookie: sw-cache-hash=rules; sw-states=logged-in; session-="
	before := s.Backend.Count("/product")
	s.Get("/product?a=1&b=1", member+"abc").Miss().Fetches(before + 1)
	s.Get("/product?a=1&b=1", member+"other").Fetches(before + 2)
	s.Get("/product?a=1&b=1", "Cookie: sw-currency=usd").Fetches(before + 3)
	s.Get("/product?a=1&b=1", "Authorization: Bearer a").Fetches(before + 4)

	s.Backend.Counter("/listing", fresh, "xkey: a", "sw-invalidation-states: logged-in")
	s.Get("/listing").Miss()
	s.Get("/listing", "Cookie: sw-states=cart-filled%2Clogged-in").Body("2")
	s.Get("/listing", "Cookie: sw-states=cart-filled%2Clogged-in").Body("3")
	s.Get("/listing").Hit().Body("1").Fetches(3)

	s.Backend.Counter("/account/profile", fresh)
	s.Backend.Counter("/dynamic", fresh, "sw-dynamic-cache-bypass: 1")
	for _, path := range []string{"/account/profile", "/dynamic"} {
		s.Get(path).Body("1")
		s.Get(path).Body("2").Fetches(2)
	}
	s.Backend.Page("/media/logo.png", "logo", "Cache-Control: max-age=600")
	s.Get("/media/logo.png").Miss().Has("Cache-Control: max-age=600")
}

func TestSymfony(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "symfony"})
	echo(s, "/books", "app", fresh, "Cache-Tags: /books", "Vary: X-User-Context-Hash")
	s.Get("/books", "Cookie: _ga=1; app=ann").Body("ann")
	s.Get("/books").Miss().Body("guest")
	s.Get("/books", "Cookie: _ga=1; _ga_X=2").Hit().Body("guest").Fetches(2)
	s.Get("/books", "Cookie: app=bob").Hit().Body("guest").Fetches(2)
	s.Get("/books", "Authorization: Bearer a").Fetches(3)
	s.Get("/books", "Authorization: Bearer b").Fetches(4)
	s.Do("BAN", "/", "", `ApiPlatform-Ban-Regex: (/books)($|\,)`).Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/books").Miss().Fetches(5)
}
