package cms

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// members holds the cookies of a logged-in or cart-holding visitor, up to the name.
var members = map[string]string{
	"wordpress":   "_lscache_vary=role; wordpress_logged_in_1=",
	"woocommerce": "woocommerce_cart_hash=same; wp_woocommerce_session_1=",
	"prestashop":  "_lscache_vary=cg~1~; PrestaShop-1=x; lsc_private=",
	"drupal":      "_lscache_vary=user%3Aloggedin; SSESS1=",
	"joomla":      "_lscache_vary=login%3Atrue; lsc_private=",
	"magento":     "private_content_version=1; PHPSESSID=",
	"mediawiki":   "wiki_session=",
}

func echoCookies(s *harness.Scenario, path string, headers ...string) {
	s.Backend.Handle(path, func(w http.ResponseWriter, r *http.Request) { ok(w, r.Header.Get("Cookie"), headers...) })
}

func TestPageMadeForAMemberIsNotShared(t *testing.T) {
	t.Parallel()
	for preset, cookies := range members {
		t.Run(preset, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"preset": preset})
			echoCookies(s, "/", harness.Public)
			for _, name := range []string{"ann", "bob"} {
				s.Get("/", "Cookie: "+cookies+name).Miss().Body(cookies + name)
				s.Get("/", "Cookie: "+cookies+name).Hit().LiteSpeed("hit,private").Body(cookies + name)
			}
			s.Get("/").Miss().Body("")
			s.Get("/").Hit().Body("").Fetches(3)
		})
	}
}

func TestGuestWhoWaitsBehindAMemberGetsAnotherPage(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	echoCookies(s, "/", harness.Public)
	gate := s.Backend.Hold("/")
	member := s.Go("/", "Cookie: wp_woocommerce_session_1=ann")
	gate.Reached(1)
	guest := s.Go("/")
	gate.Open()
	member.Wait().Miss().Contains("ann")
	guest.Wait().Miss().Body("").Fetches(2)
}

func TestPersonalCanBeChanged(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "prestashop", "shareFrom": "anyone", "personal": "Preset() && !Path(`/terms`) || Cookie(`club`)"})
	s.Backend.Counter("*", harness.Public)
	customer := s.With("Cookie: " + members["prestashop"] + "ann")
	other := s.With("Cookie: " + members["prestashop"] + "bob")
	customer.Get("/").Miss()
	other.Get("/").Miss().Fetches(2)
	customer.Get("/terms").Miss()
	other.Get("/terms").Hit().Fetches(1)
	s.Get("/", "Cookie: club=1").Miss()
	s.Get("/", "Cookie: club=2").Miss().Fetches(4)
}

func TestTokenInAHeaderIsNotShared(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	for path, header := range map[string]string{
		"/nonce": "Nonce: 1", "/cart": "Cart-Token: 1", "/graphql": "woocommerce-session: 1",
		"/policy": "Content-Security-Policy: script-src 'nonce-1'", "/cookie": "LSC-Cookie: PHPSESSID=1",
	} {
		s.Backend.Counter(path, harness.Public, header)
		s.Get(path).Refused("token-header")
		s.Get(path).Refused("token-header").Body("2").Fetches(2)
	}
}

// The plugin calls a member's cart private, and no purge follows a change of address.
func TestWooCommerceCartIsNotEvenStoredForItsOwner(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Counter("*", harness.Private)
	ann := s.With("Cookie: " + members["wordpress"] + "ann")
	for _, target := range []string{"/wp-json/wc/store/v1/cart", "/wp-json/wc/store/checkout", "/?rest_route=%2Fwc%2Fstore%2Fv1%2Fcart"} {
		ann.Get(target).Refused("no-cache-setting")
		ann.Get(target).Body("2").Fetches(2)
	}
	ann.Get("/wp-json/wc/store/v1/products").Miss()
}

func TestPurgeAllReachesStaticFiles(t *testing.T) {
	t.Parallel()
	for preset, purges := range map[string][2]string{
		"wordpress":  {"public,a1b_Po.7", "public,a1b_"},
		"prestashop": {"tag=PSa1_P7", "tag=PSa1,tag=PSa1_PRIV"},
		"opencart":   {"private,ab12", "public,ab12"},
	} {
		t.Run(preset, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"preset": preset})
			s.Backend.Counter("/logo.png", "Cache-Control: max-age=31557600")
			s.Backend.Page("/edit", "", purge+purges[0])
			s.Backend.Page("/all", "", purge+purges[1])
			other := s.With("Host: other.test")
			s.Get("/logo.png").Miss()
			other.Get("/logo.png").Miss()
			s.Get("/edit")
			s.Get("/logo.png").Hit().Body("1")
			s.Get("/all")
			s.Get("/logo.png").Miss().Body("3")
			other.Get("/logo.png").Hit().Fetches(3)
		})
	}
}

func TestGuestsFormEvictsNothing(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "drupal"})
	s.Backend.Counter("/", harness.Public)
	s.Backend.Respond("/contact", http.StatusSeeOther, "", "Location: /")
	s.Get("/").Miss()
	s.Post("/contact", "a=b")
	s.Get("/").Hit().Fetches(1)
	s.Do(http.MethodPut, "/contact", "a=b")
	s.Get("/").Miss().Fetches(2)
}

func TestMembersShareAnESIPageOnlyIfTheOperatorAsks(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	const template = control + "public,max-age=600,esi=on"
	s.Backend.Counter("/post", template)
	s.Backend.Handle("/shop", func(w http.ResponseWriter, r *http.Request) {
		ok(w, "woocommerce "+cookie(r, "wordpress_logged_in_1"), template)
	})
	ann, bob := s.With("Cookie: "+members["wordpress"]+"ann"), s.With("Cookie: "+members["wordpress"]+"bob")
	s.Backend.Counter("/profile", template)
	ann.Get("/profile").Miss().Body("1")
	bob.Get("/profile").Miss().Body("2")

	s.Reconfigure(harness.Config{"preset": "wordpress", "personal": "", "personalText": "woocommerce"})
	ann.Get("/post").Miss()
	bob.Get("/post").Hit().Fetches(1)
	ann.Get("/shop").Refused("personal-text").Body("woocommerce ann")
	bob.Get("/shop").Refused("personal-text").Body("woocommerce bob")
	s.Get("/shop").Miss()
	s.Get("/shop").Hit().Body("woocommerce ").Fetches(3)
}
