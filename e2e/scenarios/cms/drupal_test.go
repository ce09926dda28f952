package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The module means members to share a page, which the preset allows only with personal turned off.
func TestDrupal(t *testing.T) {
	const page, session = "/node/5", "SSESS49960de5880e8c687434170f6476605b"
	s := harness.Start(t, harness.Config{"preset": "drupal", "personal": ""})
	s.Backend.Handle(page, func(w http.ResponseWriter, r *http.Request) {
		if cookie(r, session) == "" {
			ok(w, "article", control+"public,max-age=64800", tag+"ab12,ab12node:5", "Vary: Cookie")
			return
		}
		ok(w, `article<esi:include src="/lscesi?id=toolbar" cache-control="private"></esi:include>`,
			control+"esi=on, public, max-age=64800", tag+"public, ab12,ab12node:5", "Cache-Control: must-revalidate, no-cache, private")
	})
	s.Backend.Handle("/lscesi", func(w http.ResponseWriter, r *http.Request) {
		ok(w, " for "+cookie(r, session), control+"esi=on, private, max-age=1800", tag+"private,ab12,ab12toolbar")
	})
	// Both accounts use one browser, whose lsc_private outlives the logout.
	s.Backend.Handle("/user/login", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusSeeOther, "", "Set-Cookie: "+session+"="+r.Header.Get("Sec-Name")+"; path=/",
			"Set-Cookie: _lscache_vary=user%3Aloggedin; path=/", "Set-Cookie: lsc_private=e70f67d087a65a305e80267ba3bfbc97; path=/")
	})

	s.Get(page).Miss().Body("article")
	s.Get(page, "Cookie: consent=yes").Hit().Body("article").Fetches(1)
	ann, bob := s.Visitor("Sec-Name: ann"), s.Visitor("Sec-Name: bob")
	ann.Post("/user/login", "")
	bob.Post("/user/login", "")
	settle(s, page, map[*harness.Visitor]string{ann: "article for ann", bob: "article for bob", s.Visitor(): "article"})
	s.Backend.Fetches(page, 2)

	s.Backend.Page("/node/5/edit", "", purge+"public,ab12node:5;private,ab12")
	ann.Post("/node/5/edit", "")
	bob.Get(page).Miss().Body("article for bob")
	s.Backend.Fetches("/lscesi", 2)
	ann.Get(page).Hit().Body("article for ann")
	s.Backend.Fetches("/lscesi", 3)
	s.Get(page).Miss().Body("article").Fetches(4)
}
