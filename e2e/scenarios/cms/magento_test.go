package cms

import (
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// LiteMage means a customer group to share a page, which the preset allows only with personal turned off.
func TestMagento(t *testing.T) {
	const page, menu, welcome = "/bag.html", "/litemage/block/esi/b/catalog.topnav/h/D/", "/litemage/block/esi/b/welcome/h/D/"
	s := harness.Start(t, harness.Config{"preset": "magento", "personal": ""})
	s.Backend.Handle(page, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-LiteMage") != "1" {
			ok(w, "LiteMage is off")
			return
		}
		ensureCookie(w, r, "PHPSESSID")
		price := "retail"
		if cookie(r, "group") == "trade" {
			price = "trade"
			if cookie(r, "_lscache_vary") == "" {
				http.SetCookie(w, &http.Cookie{Name: "_lscache_vary", Value: "9c1f", Path: "/"})
			}
		}
		body := `<esi:include src="https://site.test` + menu + `?a=1&amp;b=2" cache-tag="C.3" cache-control="no-vary,public"/> ` + price +
			` <esi:include src="https://site.test` + welcome + `" cache-control="no-vary,private"/>`
		// Long lists of tags come on several lines.
		ok(w, body, control+"public,max-age=86400,esi=on", phpSession, tag+"store,MB,"+strings.Repeat("P.1000,", 1000)+"P.1", tag+"P.7")
	})
	s.Backend.Handle(menu, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("ESI-Referer") == "" || r.URL.RawQuery != "a=1&b=2" {
			harness.Write(w, http.StatusForbidden, "")
			return
		}
		ok(w, "menu", control+"public,max-age=3600", phpSession, tag+"store,MB,C.3")
	})
	s.Backend.Handle(welcome, func(w http.ResponseWriter, r *http.Request) {
		ok(w, ensureCookie(w, r, "PHPSESSID"), control+"private,max-age=1800", phpSession, tag+"store,MB")
	})

	// The trader's page is called public in the response that first sets the vary cookie.
	ann, bob := s.Visitor("Sec-Name: ann", "Cookie: group=trade"), s.Visitor("Sec-Name: bob")
	ann.Get(page).Body("menu trade ann")
	bob.Get(page).Body("menu retail bob")
	settle(s, page, map[*harness.Visitor]string{ann: "menu trade ann", bob: "menu retail bob"})

	pages, menus := s.Backend.Count(page), s.Backend.Count(menu)
	s.Backend.Page("/admin/product", "", purge+"P.7")
	s.Post("/admin/product", "")
	bob.Get(page).Miss().Body("menu retail bob").Fetches(pages + 1)
	s.Backend.Fetches(menu, menus)

	s.Backend.Page("/litemage/shell/purge", "", purge+"*")
	s.Get("/litemage/shell/purge")
	bob.Get(page).Miss().Body("menu retail bob").Fetches(pages + 2)
	s.Backend.Fetches(menu, menus+1)
}
