package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestClickIdentifiersShareThePage(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "prestashop"})
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	for _, query := range []string{
		"gad_source=1&gad_campaignid=2&gclid=3", "gbraid=1", "wbraid=1", "srsltid=1", "msclkid=1", "mc_cid=1&mc_eid=2", "ttclid=1", "_gl=1*a",
	} {
		s.Get("/?" + query).Hit().Fetches(1)
	}
	s.Get("/?page=2").Miss().Fetches(2)
}

func TestWordPressPostKeepsPrivatePages(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Counter("/mine", harness.Private)
	s.Backend.Page("/wp-admin/admin-ajax.php", "", harness.NoCache)
	ann := s.With("Cookie: wordpress_logged_in_x=ann; _lscache_vary=a")
	ann.Get("/mine").Miss()
	ann.Post("/wp-admin/admin-ajax.php", "action=heartbeat")
	ann.Get("/mine").Hit().Fetches(1)
}

func TestDrupalMemberWhoReopensTheBrowserIsNoGuest(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "drupal"})
	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Cookie") == "" {
			ok(w, "guest", harness.Public)
		} else {
			ok(w, "member", "Cache-Control: private")
		}
	})
	s.Get("/").Miss()
	s.Get("/", "Cookie: SESS12ca=ann").Body("member")
	s.Get("/", "Cookie: SSESS12ca=ann").Body("member")
	s.Get("/").Hit().Body("guest").Fetches(3)
}

func TestMediaWikiKeepsVaryCookie(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "mediawiki"})
	s.Backend.Handle("/wiki/Home", func(w http.ResponseWriter, r *http.Request) {
		ok(w, "for "+cookie(r, "sso"), harness.Public, "Vary: Accept-Encoding, Cookie")
	})
	s.Get("/wiki/Home", "Cookie: sso=ann").Body("for ann")
	s.Get("/wiki/Home").Miss().Body("for ")
	s.Get("/wiki/Home", "Cookie: _ga=1").Hit().Body("for ")
	s.Get("/wiki/Home", "Cookie: sso=bob").Body("for bob").Fetches(3)
}
