package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestJoomla(t *testing.T) {
	const page, session = "/news", "0f3e8a1c5b7d9e2f4a6c8b0d1e3f5a7c"
	s := harness.Start(t, harness.Config{"preset": "joomla"})
	s.Backend.Handle(page, func(w http.ResponseWriter, r *http.Request) {
		ensureCookie(w, r, session)
		ok(w, `<esi:include src="index.php?option=com_lscache&moduleid=9" cache-control="public,no-vary" cache-tag="com_modules:9" />`+
			` news <esi:include src="index.php?option=com_lscache&moduleid=-2" cache-control="private,no-vary" cache-tag="token" />`,
			control+"public,max-age=120000,esi=on", tag+"ab12,ab12com_content:4", phpSession)
	})
	// The includes say no-vary, and the fragments themselves do not.
	s.Backend.Handle("/index.php", func(w http.ResponseWriter, r *http.Request) {
		name := ensureCookie(w, r, session)
		if r.URL.Query().Get("moduleid") == "9" {
			ok(w, "menu", control+"public,max-age=30000", tag+"ab12,ab12com_modules:9", phpSession)
			return
		}
		ensureCookie(w, r, "lsc_private")
		ok(w, "token of "+name, control+"private,max-age=30000", tag+"public:ab12ab12token,public:ab12,ab12token,ab12", phpSession)
	})

	ann, bob := s.Visitor("Sec-Name: ann"), s.Visitor("Sec-Name: bob")
	ann.Get(page).Miss().Body("menu news token of ann")
	bob.Get(page).Hit().Body("menu news token of bob").Fetches(1)
	member := s.Visitor("Sec-Name: cy", phone, "Cookie: _lscache_vary=device%3Amobile")
	settle(s, page, map[*harness.Visitor]string{ann: "menu news token of ann", bob: "menu news token of bob", member: "menu news token of cy"})
	s.Backend.Fetches(page, 2)

	parts := s.Backend.Count("/index.php")
	s.Backend.Page("/administrator/save", "", purge+"public,ab12com_content:4")
	s.Post("/administrator/save", "")
	ann.Get(page).Miss().Body("menu news token of ann").Fetches(3)
	s.Backend.Fetches("/index.php", parts)

	s.Backend.Page("/administrator/purge", "", purge+"public,ab12")
	s.Post("/administrator/purge", "")
	ann.Get(page).Miss().Body("menu news token of ann").Fetches(4)
	s.Backend.Fetches("/index.php", parts+2)

	s.Get(page, "Sec-Name: di", "Cookie: joomla_remember_me_9d=1").Body("menu news token of di").Fetches(5)
}
