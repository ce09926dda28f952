package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// prestaShop scripts the module. It sees the vary label only through the shim.
func prestaShop(s *harness.Scenario, shim bool) {
	const esi = "/module/litespeedcache/esi?s=1&pd="
	inline := func(id, body string) string {
		return `<esi:inline name='` + esi + id + `' cache-control='private,no-vary,max-age=1800' cache-tag='public:PSa1_PRIV,PSa1_` + id + `'>` +
			body + `</esi:inline>`
	}
	include := func(id string) string { return `<esi:include src='` + esi + id + `' cache-control='private,no-vary'/>` }
	session := func(w http.ResponseWriter, r *http.Request) string {
		ensureCookie(w, r, "lsc_private")
		return ensureCookie(w, r, "PrestaShop-5f")
	}
	const tags = tag + "PSa1,PSa1_S1,PSa1_P7"

	s.Backend.Handle("/7-mug.html", func(w http.ResponseWriter, r *http.Request) {
		if label := r.Header.Get("X-LSCache-Vary-Value"); shim && (label == "guest" || label == "guestm") {
			ok(w, "<html>mug for "+label, control+"public,max-age=86400", tags, "LSC-Cookie: PrestaShop-lsc=guest")
			return
		}
		name := session(w, r)
		ok(w, inline("cart", "cart of "+name)+inline("env", "")+include("env")+"<html>mug, "+include("cart"),
			control+"public,max-age=86400,esi=on", tags)
	})
	s.Backend.Handle("/module/litespeedcache/esi", func(w http.ResponseWriter, r *http.Request) {
		cart := "cart of " + session(w, r)
		if r.URL.Query().Get("pd") == "env" {
			ok(w, inline("cart", cart), control+"private,no-vary,max-age=1800,esi=on", tag+"public:PSa1_PRIV,PSa1_env")
		} else {
			ok(w, cart, control+"private,no-vary,max-age=1800", tag+"public:PSa1_PRIV,PSa1_cart")
		}
	})
	s.Backend.Page("/cart", "added", control+"no-cache", "X-Litespeed-Purge2: private,tag=PSa1_cart")
	s.Backend.Page("/admin/product", "saved", control+"no-cache", "X-Litespeed-Purge2: tag=PSa1_P7")
	s.Backend.Page("/admin/flush", "flushed", control+"no-cache", "X-Litespeed-Purge2: tag=PSa1,tag=PSa1_PRIV")
}

func TestPrestaShop(t *testing.T) {
	const page, fragments = "/7-mug.html", "/module/litespeedcache/esi"
	s := harness.Start(t, harness.Config{"preset": "prestashop"})
	prestaShop(s, false)
	ann, bob := s.Visitor("Sec-Name: ann"), s.Visitor("Sec-Name: bob")
	ann.Get(page).Body("<html>mug, cart of ann").TotalFetches(1)
	settle(s, page, map[*harness.Visitor]string{ann: "<html>mug, cart of ann", bob: "<html>mug, cart of bob"})

	pages, parts := s.Backend.Count(page), s.Backend.Count(fragments)
	ann.Get("/cart")
	bob.Get(page).Hit().Body("<html>mug, cart of bob")
	s.Backend.Fetches(fragments, parts)
	ann.Get(page).Hit().Body("<html>mug, cart of ann")
	s.Backend.Fetches(fragments, parts+1)

	s.Post("/admin/product", "")
	ann.Get(page).Miss().Body("<html>mug, cart of ann").Fetches(pages + 1)
	bob.Get(page).Hit().Body("<html>mug, cart of bob")
	s.Backend.Fetches(fragments, parts+1)

	s.Post("/admin/flush", "")
	ann.Get(page).Miss().Fetches(pages + 2)
	bob.Get(page).Hit().Body("<html>mug, cart of bob")
	// Ann's miss was fetched as a guest, so it brought none of her blocks.
	s.Backend.Fetches(fragments, parts+3)
}

func TestPrestaShopGuestMode(t *testing.T) {
	const page = "/7-mug.html"
	s := harness.Start(t, harness.Config{"preset": "prestashop"})
	prestaShop(s, true)
	s.Get(page).Miss().Body("<html>mug for guest")
	s.Get(page, phone).Miss().Body("<html>mug for guestm")
	ann := s.Visitor("Sec-Name: ann")
	ann.Get(page).Hit().Body("<html>mug for guest").Has("Set-Cookie: PrestaShop-lsc=guest").Fetches(2)
	ann.Get(page).Body("<html>mug, cart of ann").Fetches(3)
	s.Get(page).Hit().Body("<html>mug for guest").Fetches(3)
}

func TestPrestaShopStoresPagesForVisitorsWhoKeepNoCookies(t *testing.T) {
	const page = "/7-mug.html"
	s := harness.Start(t, harness.Config{"preset": "prestashop"})
	prestaShop(s, false)
	s.Get(page, "Sec-Name: ann").Miss().Body("<html>mug, cart of ann")
	s.Get(page, "Sec-Name: bob").Hit().Body("<html>mug, cart of bob").Has("Set-Cookie: lsc_private=bob; Path=/").TotalFetches(2)
}

func TestPrestaShopHitCostsOneCallAtMost(t *testing.T) {
	const page, fragments, body = "/7-mug.html", "/module/litespeedcache/esi", "<html>mug, cart of bob"
	harness.EachTier(t, harness.Config{"preset": "prestashop"}, func(_ *testing.T, s *harness.Scenario) {
		prestaShop(s, false)
		ann, bob := s.Visitor("Sec-Name: ann"), s.Visitor("Sec-Name: bob")
		ann.Get(page).Miss()
		ann.Get(page).Refused("unknown-cookie").TotalFetches(2)
		ann.Get(page).Miss().Body("<html>mug, cart of ann").TotalFetches(3)
		for calls := range 2 {
			bob.Get(page).Hit().Body(body)
			bob.Get(page).Hit().Body(body)
			s.Backend.Fetches(fragments, calls+1)
			bob.Post("/cart", "add=1")
		}
	})
}

func TestPrestaShopPageThatShowsItsVisitorIsNotShared(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "prestashop"})
	echoCookies(s, "/gone", control+"public,max-age=86400,esi=on")
	s.Get("/gone", "Cookie: PrestaShop-5f=ann").Body("PrestaShop-5f=ann")
	s.Get("/gone", "Cookie: PrestaShop-5f=bob; lsc_private=bob").Miss().Body("").Fetches(2)

	s.Reconfigure(harness.Config{"preset": "prestashop", "shareFrom": "anyone", "personalText": `"is_logged":true|quantity_wanted&quot;:0`})
	const template = control + "public,max-age=86400,esi=on"
	s.Backend.Page("/customer", `{"email":"ann@example.com","is_logged":true}`, template)
	s.Backend.Page("/in-the-cart", `&quot;quantity_wanted&quot;:0,&quot;quantity&quot;:295`, template)
	for _, page := range []string{"/customer", "/in-the-cart"} {
		s.Get(page, "Cookie: PrestaShop-5f=ann; lsc_private=ann").Refused("personal-text")
		s.Get(page, "Cookie: PrestaShop-5f=bob").Refused("personal-text").Fetches(2)
	}
}
