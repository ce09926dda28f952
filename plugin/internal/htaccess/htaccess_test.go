package htaccess

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

func wordPressFile(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/wordpress.htaccess")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func request(path string, headers ...string) *http.Request {
	req := httptest.NewRequest(http.MethodGet, path, nil)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Add(name, value)
	}
	return req
}

func holds(t testing.TB, text string, req *http.Request) bool {
	t.Helper()
	if text == "" {
		return false
	}
	compiled, err := condition.Compile(text, condition.Options{RequestOnly: true})
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return condition.Request(compiled, req) == condition.Yes
}

func labelOf(t testing.TB, labels []*Label, req *http.Request) string {
	t.Helper()
	var values []string
	for _, label := range labels {
		if holds(t, label.If, req) {
			values = append(values, label.Value)
		}
	}
	return strings.Join(values, "+")
}

func same(t *testing.T, what string, got, want interface{}) {
	t.Helper()
	if fmt.Sprint(got) != fmt.Sprint(want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func problemLines(r *Rules) []int {
	var lines []int
	for _, problem := range r.Problems {
		lines = append(lines, problem.Line)
	}
	return lines
}

func TestWordPressBlock(t *testing.T) {
	r := Parse(wordPressFile(t), "/")
	same(t, "the rest", []interface{}{r.Preset, r.NoAutoFlush, problemLines(r), len(r.Guards)}, "[wordpress true [] 0]")
	same(t, "vary cookies", r.VaryCookies, "[money my_login wp-postpass_0a1b]")
	same(t, "dropped", DropQueryOver(r, []string{"utm*", "gclid", "msclkid"}), "[utm* msclkid fbclid ref_id]")
	for header, want := range map[string]bool{
		"Cookie: a=1; staff=1": true, "Cookie: preview-key=1": true, "Cookie: STAFF=1": false,
		"User-Agent: status probe/2": true, "User-Agent: Chrome": false,
	} {
		same(t, header, holds(t, r.NoCache, request("/", header)), want)
	}
	same(t, "a phone", labelOf(t, r.Labels, request("/", "User-Agent: opera mini", "Accept: image/avif")), "ismobile+webp")
	same(t, "Firefox", labelOf(t, r.Labels, request("/", "User-Agent: Firefox/130")), "webp")
	same(t, "no headers", labelOf(t, r.Labels, request("/")), "")
}

func TestLabelsOverThePresets(t *testing.T) {
	preset := []*Label{{"ismobile", "preset"}, {"webp", "preset"}, {"avif", "preset"}}
	const mobile = "RewriteCond %{HTTP_USER_AGENT} Phone\nRewriteRule .* - [E=Cache-Control:vary=ismobile]\n"
	for name, c := range map[string]struct{ text, want string }{
		"the site's phones, and the preset's test for its format": {wordPressFile(t), "ismobile:site avif:preset"},
		"all variants off":           {"# BEGIN LSCACHE", ""},
		"rules written by hand":      {mobile, "ismobile:site webp:preset avif:preset"},
		"a rule without translation": {"# BEGIN LSCACHE\nRewriteCond %1 >13\n" + mobile, "ismobile:preset webp:preset avif:preset"},
	} {
		var got []string
		for _, label := range LabelsOver(Parse(c.text, "/"), preset) {
			got = append(got, label.Value+":"+map[bool]string{true: "preset", false: "site"}[label.If == "preset"])
		}
		same(t, name, strings.Join(got, " "), c.want)
	}
}

func TestLaterLabelReplacesAnEarlierOne(t *testing.T) {
	r := Parse(`# https://docs.litespeedtech.com/lscache/lscps/
RewriteCond %{HTTP_COOKIE} !PrestaShop-
RewriteRule .* - [E=Cache-Control:vary=guest]
RewriteCond %{HTTP_COOKIE} !PrestaShop-
RewriteCond %{HTTP_USER_AGENT} "phone|Opera Mini" [NC]
RewriteRule .* - [E=Cache-Control:vary=guestm]`, "/")
	same(t, "preset", r.Preset, "prestashop")
	same(t, "a guest", labelOf(t, r.Labels, request("/")), "guest")
	same(t, "a guest's phone", labelOf(t, r.Labels, request("/", "User-Agent: opera mini")), "guestm")
	same(t, "a customer", labelOf(t, r.Labels, request("/", "Cookie: PrestaShop-1=x")), "")
}

func TestRequestsThatAreNotCached(t *testing.T) {
	const rule = "\nRewriteRule .* - [E=cache-control:no-cache]"
	for _, c := range []struct {
		text, folder string
		yes, no      *http.Request
	}{
		{"RewriteRule ^cart|pay$ - [L,E=Cache-Control:no-cache]", "/", request("/x/pay"), request("/x/cart")},
		{"RewriteRule ^CART/ - [NC,E='cache-control:no-cache']", "/shop/", request("/shop/cart/1"), request("/cart/1")},
		{"RewriteRule !^blog - [E=Cache-Control:no-cache]", "/", request("/shop"), request("/blog/1")},
		{"RewriteCond %{HTTP_COOKIE} a" + rule, "/shop/", request("/shop/", "Cookie: a=1"), request("/", "Cookie: a=1")},
		{"RewriteCond %{HTTP_USER_AGENT} ^$" + rule, "/", request("/"), request("/", "User-Agent: x")},
		{"RewriteCond %{HTTP:X-Debug} =1.0" + rule, "/", request("/", "X-Debug: 1.0"), request("/", "X-Debug: 100")},
		{"RewriteCond %{HTTP_USER_AGENT} a`b" + rule, "/", request("/", "User-Agent: a`b"), request("/", "User-Agent: ab")},
		{"RewriteCond %{REQUEST_URI} ^/a \\\n [OR]\nRewriteCond %{HTTP_HOST} ^x\nRewriteCond %{HTTP_COOKIE} !^.*c.*$" + rule, "/", request("/a"), request("/a", "Cookie: c=1")},
		{"CacheLookup off", "/shop/", request("/shop/1"), request("/")},
		{"CacheDisable public /admin", "/", request("/admin/1"), request("/")},
	} {
		r := Parse(c.text, c.folder)
		if len(r.Problems) > 0 || !holds(t, r.NoCache, c.yes) || holds(t, r.NoCache, c.no) {
			t.Errorf("%q in %s became %s, with problems in lines %v", c.text, c.folder, r.NoCache, problemLines(r))
		}
	}
}

func TestWhatCannotBeTranslatedIsNamedAndLeftOut(t *testing.T) {
	const rule = "\nRewriteRule .* - [E=cache-control:no-cache]"
	for text, lines := range map[string]string{
		"RewriteCond %{HTTP_COOKIE} a(?!b)" + rule:                            "[1 2]",
		"\nRewriteCond %{HTTP_COOKIE} a\nRewriteCond %{REMOTE_ADDR} 1" + rule: "[3 4]",
		"RewriteCond %{REQUEST_URI} !-f" + rule:                               "[1 2]",
		"RewriteCond %{HTTP_COOKIE} a [OR]" + rule:                            "[1 2]",
		"RewriteCond %{HTTP_COOKIE} (a{1000}){1}b{1000}" + rule:               "[1 2]",
		"<Files a.php>" + rule + "\n</Files>":                                 "[2]",
		"RewriteRule .* - [E=Cache-Control:max-age=120]":                      "[1]",
		"RewriteRule .* - [E=Cache-Control:vary=%{GEOIP}]":                    "[1]",
		"RewriteRule .* - [E=Cache-Vary:wordpress_*]":                         "[1]",
		"RewriteRule .* - E=Cache-Vary:a":                                     "[1]",
		"CacheKeyModify clear\nCacheKeyModify -qs:a*b\nCacheEnable public /":  "[1 2 3]",
		"<IfModule LiteSpeed>\nHeader set A b\n</IfModule>\nHeader set C d":   "[2]",
		"<IfModule !LiteSpeed>" + rule + "\n</IfModule>":                      "[]",
	} {
		r := Parse(text, "/")
		same(t, text, problemLines(r), lines)
		r.Problems = nil
		r.lostLabel = false
		if !reflect.DeepEqual(r, &Rules{}) {
			t.Errorf("%q gave %+v", text, r)
		}
	}
}

func TestUnquotedListOfCookies(t *testing.T) {
	same(t, "cookies", Parse("RewriteRule .? - [E=Cache-Vary:,money,lang,L]", "/").VaryCookies, "[money lang]")
}

func TestAccessRules(t *testing.T) {
	for _, c := range []struct{ text, folder, guarded, open string }{
		{"<Files \"report.pdf\">\nRequire ip 203.0.113.0/24\n</Files>", "/", "/a/report.pdf", "/a/old-report.pdf"},
		{"Require ip 10.0.0.0/8", "/wp-content/private/", "/two/wp-content/private/a.pdf", "/two/wp-content/uploads/a.pdf"},
		{"<Files *.pdf>\nRequire ip 10.0.0.0/8\n</Files>", "/wp-content/private/", "/wp-content/private/a.pdf", "/two/wp-content/private/a.png"},
		{"<Files *.p?f>\nallow from 203.0.113.1\n</Files>", "/docs/", "/docs/a.pdf", "/a.pdf"},
		{"<FilesMatch \"\\.(zip|php5)$\">\n<RequireAny>\nRequire valid-user\n</RequireAny>\n</FilesMatch>", "/", "/a.php5/b", "/a.zipper"},
		{"<Files ~ \"^index\">\nDENY from 203.0.113.1\n</Files>", "/team/", "/team/page", "/page"},
		{"<Files a>\n</Files>\nRequire all granted\nAuthType Basic", "/team/", "/team/page", "/teams"},
		{"RewriteCond %{REMOTE_ADDR} !=203.0.113.1\nRewriteRule ^staff/ - [F]", "/", "/staff/a", "/a/staff/"},
	} {
		r := Parse(c.text, c.folder)
		if len(r.Guards) != 1 {
			t.Fatalf("%q has %d access rules", c.text, len(r.Guards))
		}
		if paths := r.Guards[0].Paths; !holds(t, paths, request(c.guarded)) || holds(t, paths, request(c.open)) {
			t.Errorf("%q in %s became %s", c.text, c.folder, paths)
		}
	}
}
