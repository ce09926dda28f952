package wordpress

import (
	"html"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

type blog struct{ host, path string }

// The main blog, one in a folder, one on a subdomain, and one on a domain of its own.
var blogs = []blog{{"site.test", "/"}, {"site.test", "/folder/"}, {"sub.site.test", "/"}, {"mapped.test", "/"}}

func TestMultisite(t *testing.T) {
	w := installWith(t, "LSCACHE_WP_DIR", "litespeedtech/lscache_wp", "litespeed-cache")
	w.router = filepath.Join(filepath.Dir(w.control), "network.php")
	w.php(t, "make-network")
	w.php(t, "add-blogs", "site.test/folder/", "sub.site.test/", "mapped.test/")
	w.php(t, "cache-network")
	for name, site := range map[string]any{"with site": "site.test", "without": nil} {
		t.Run(name, func(t *testing.T) { purgeBlogsAndNetwork(t, w.serve(t, setup{config: harness.Config{"site": site}})) })
	}
}

func purgeBlogsAndNetwork(t *testing.T, s *harness.Scenario) {
	// A blog's first requests finish the plugin's set-up, which purges.
	admins := map[blog]*harness.Visitor{}
	for _, b := range blogs {
		admins[b] = b.logIn(s)
	}
	expectFetched(t, s, "the start", blogs...)
	expectFetched(t, s, "the first visits")

	for _, b := range blogs[1:] {
		press(t, admins[b], b.path+"wp-admin/profile.php", "litespeed_type=purge_all_lscache")
		expectFetched(t, s, "Purge All", b)

		nonce := admins[b].Get(b.path + "wp-admin/admin-ajax.php?action=rest-nonce").Status(http.StatusOK).Text
		admins[b].Post(b.path+"?rest_route=/wp/v2/categories", "name="+url.QueryEscape(t.Name()), "X-WP-Nonce: "+nonce).Status(http.StatusCreated)
		expectFetched(t, s, "a new category", b)
	}

	const toolbox = "/wp-admin/network/admin.php?page=litespeed-toolbox"
	press(t, admins[blogs[0]], toolbox, "litespeed_type=purge_all_lscache")
	expectFetched(t, s, "the network's Purge All", blogs...)
	press(t, admins[blogs[0]], toolbox, "LSCWP_CTRL=PURGE_EMPTYCACHE")
	expectFetched(t, s, "Empty Entire Cache", blogs...)
}

func (b blog) logIn(s *harness.Scenario) *harness.Visitor {
	v := s.Visitor(desktop, "Host: "+b.host)
	v.Get(b.path + "wp-login.php").Status(http.StatusOK)
	v.Post(b.path+"wp-login.php", "pwd=password&testcookie=1&log=admin").Status(http.StatusFound)
	v.Get(b.path + "wp-admin/profile.php").Status(http.StatusOK)
	return v
}

// press follows the link of an administrator's page that has this text in its address.
func press(t *testing.T, admin *harness.Visitor, page, action string) {
	t.Helper()
	link := regexp.MustCompile(`http://[^/'"]+(/[^'"]*` + action + `[^'"]*)`).FindStringSubmatch(admin.Get(page).Status(http.StatusOK).Text)
	if link == nil {
		t.Fatalf("%s has no link with %s", page, action)
	}
	admin.Get(html.UnescapeString(link[1])).Status(http.StatusFound)
}

// expectFetched visits each blog's home page, and asserts which of them WordPress had to make.
func expectFetched(t *testing.T, s *harness.Scenario, after string, want ...blog) {
	t.Helper()
	var fetched []blog
	for _, b := range blogs {
		before := s.Backend.Count("*")
		reply := s.Get(b.path, desktop, "Host: "+b.host).Status(http.StatusOK).Contains("http://" + b.host + b.path)
		if s.Backend.Count("*") > before {
			reply.Miss()
			fetched = append(fetched, b)
		}
	}
	if !slices.Equal(fetched, want) {
		t.Errorf("after %s, WordPress made %v, want %v", after, fetched, want)
	}
}
