package wordpress

import (
	"html"
	"net/http"
	"net/http/httputil"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// The rule of docs/guides/migrating.md.
const notForMembers = "Cookie(`wordpress_logged_in_*`) || Cookie(`wp-postpass_*`) || Cookie(`comment_author_*`) || PathPrefix(`/wp-`)"

// servePurger runs WordPress with one plugin that was written for another cache. setUp is PHP.
func servePurger(t *testing.T, variable, repository, setUp string, config harness.Config) *harness.Scenario {
	t.Helper()
	name := filepath.Base(repository)
	w := installWith(t, variable, repository, name)
	config["rules"] = []harness.Config{{"name": "pages", "ttl": "1h", "unless": notForMembers}}
	s := harness.Start(t, config, harness.Serial())

	harness.Must(t, os.WriteFile(filepath.Join(w.dir, "traefik"), []byte(strings.TrimPrefix(s.URL, "http://")), 0o600))
	run(t, "", "install", "-D", "testdata/purgers.php", filepath.Join(w.root, "wp-content/mu-plugins/purgers.php"))
	run(t, w.root, "php", "-d", "allow_url_fopen=0", "-r", `$_SERVER['HTTP_HOST'] = 'site.test'; require 'wp-load.php';
		require_once ABSPATH . 'wp-admin/includes/plugin.php'; wp_set_current_user(1); flush_rewrite_rules(false);
		if (activate_plugin('`+name+`/`+name+`.php')) { exit(1); } `+setUp)
	s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(w.startPHP(t, false)).ServeHTTP)
	return s
}

func editClearsThePost(t *testing.T, s *harness.Scenario) *harness.Visitor {
	t.Helper()
	admin := logIn(s, "admin")
	for _, path := range []string{post, "/", "/sample-page/"} {
		s.Get(path).Status(http.StatusOK).Miss()
		s.Get(path).Hit().Fetches(1)
	}
	edit(admin, "Edited text")
	// A plugin may purge after WordPress has answered.
	for _, path := range []string{post, "/"} {
		harness.Eventually(t, path+" shows the edit", func() bool { return strings.Contains(s.Get(path).Text, "Edited text") })
		s.Backend.Fetches(path, 2)
	}
	s.Get("/sample-page/").Hit().Fetches(1)
	return admin
}

var purgeCacheLink = regexp.MustCompile(`/wp-admin/[^'"]*vhp_flush_do=all[^'"]*`)

func TestProxyCachePurge(t *testing.T) {
	s := servePurger(t, "PROXY_CACHE_PURGE_DIR", "dvershinin/varnish-http-purge", "", harness.Config{})
	admin := editClearsThePost(t, s)

	link := purgeCacheLink.FindString(admin.Get("/wp-admin/profile.php").Text)
	if link == "" {
		t.Fatal("the admin bar has no button to purge everything")
	}
	admin.Get(html.UnescapeString(link))
	harness.Eventually(t, "everything is purged", func() bool { return !s.Get("/sample-page/").Says("hit") })
	s.Backend.Fetches("/sample-page/", 2)
}

func TestNginxHelper(t *testing.T) {
	const enable = `update_site_option('rt_wp_nginx_helper_options', ['enable_purge' => 1]);`
	s := servePurger(t, "NGINX_HELPER_DIR", "rtCamp/nginx-helper", enable, harness.Config{"purgePath": "/purge"})
	editClearsThePost(t, s)
	s.Backend.Fetches("/purge"+post, 0)
}
