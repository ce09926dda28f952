package policy

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func presetSettings(t *testing.T, name string) *config.Settings {
	t.Helper()
	s, err := config.Resolve(map[string]interface{}{"preset": name})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestPresetsShareOnlyWhatWasMadeForAnyone(t *testing.T) {
	const public, withESI = "LS: public,max-age=60", "LS: public,max-age=60,esi=on"
	for _, c := range []struct{ preset, cookies, query, response, want string }{
		{"wordpress", "_ga=1; consent=yes", "", public, ""},
		{"wordpress", "wordpress_logged_in_x=a", "", public, reason.Personal},
		{"wordpress", "wordpress_logged_in_x=a", "", "CC: max-age=60", reason.Personal},
		{"wordpress", "wordpress_logged_in_x=a", "", "LS: private,max-age=60 | X-WP-Nonce: 1", ""},
		{"wordpress", "wordpress_logged_in_x=a", "", withESI, reason.Personal},
		{"wordpress", "wordpress_logged_in_x=a; wp_woocommerce_session_x=a", "", withESI, reason.Personal},
		{"wordpress", "", "rest_route=%2Fwc%2FStore%2Fv1%2Fcart", public, reason.NoCacheSetting},
		{"wordpress", "", "rest_route=/wc/store/v1/products", public, ""},
		{"wordpress", "", "", public + " | Nonce: 1", reason.TokenHeader},
		{"wordpress", "", "", public + " | Cart-Token: 1", reason.TokenHeader},
		{"wordpress", "", "", public + " | Access-Control-Expose-Headers: Nonce", ""},
		{"wordpress", "", "", public + " | LSC-Cookie: wordpress_test_cookie=1", ""},
		{"joomla", "", "", public + " | Content-Security-Policy: script-src 'nonce-a'", reason.TokenHeader},
		{"joomla", "", "", public + " | Content-Security-Policy: script-src 'self'", ""},
		{"joomla", "joomla_user_state=logged_in", "", public, reason.Personal},
		{"joomla", "_lscache_vary=device%3Amobile%2Clogin%3Atrue", "", public, reason.Personal},
		{"joomla", "_lscache_vary=device%3Amobile", "", public, ""},
		{"prestashop", "PrestaShop-x=a; lsc_private=a; _lscache_vary=curr~2~", "", withESI, ""},
		{"prestashop", "_lscache_vary=cg%7E1%7Ecurr%7E2%7E", "", withESI, reason.Personal},
		{"opencart", "currency=EUR", "", public, ""},
		{"opencart", "OCSESSID=a", "", public, reason.Personal},
		{"opencart", "", "", public + " | LSC-Cookie: OCSESSID=a", reason.TokenHeader},
		{"drupal", "SSESS1=a", "", withESI, reason.Personal},
		{"drupal", "", "", public + " | X-CSRF-Token: 1", reason.TokenHeader},
		{"magento", "PHPSESSID=a", "", public, ""},
		{"magento", "PHPSESSID=a; private_content_version=1", "", public, reason.Personal},
		{"mediawiki", "wiki_session=a", "", public, reason.Personal},
		{"mediawiki", "wikiUserID=2; wikiToken=a", "", public, reason.Personal},
		{"off", "wordpress_logged_in_x=a", "", public + " | Nonce: 1", ""},
	} {
		x := exchange(c.response)
		x.Settings = presetSettings(t, c.preset)
		x.Request.Header.Set("Cookie", c.cookies)
		x.Request.URL.RawQuery = c.query
		if got := Decide(x).Refusal; got != c.want {
			t.Errorf("%+v: refused for %q", c, got)
		}
	}
}

func TestPurgesAll(t *testing.T) {
	for _, c := range []struct {
		preset, header string
		want           bool
	}{
		{"wordpress", "public,09e_", true},
		{"wordpress", "public,stale,09e2_", true},
		{"wordpress", "public,09e_Po.7", false},
		{"wordpress", "public,09e_tag_", false},
		{"wordpress", "private,09e_", false},
		{"prestashop", "tag=PS246fa", true},
		{"prestashop", "tag=PS246fa_P6", false},
		{"joomla", "public,d046", true},
		{"drupal", "public,055enode:1", false},
		{"mediawiki", "public,e545Face", false},
		{"magento", "*", true},
		{"magento", "cafe", false},
		{"off", "public,09e_", false},
	} {
		selectors, _ := purge.Parse([]string{c.header})
		if got := PurgesAll(presetSettings(t, c.preset), selectors[0]); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
