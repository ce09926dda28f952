package wordpress

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const apacheModules = "/usr/lib/apache2/modules"

// startApache serves the site as a host would after leaving LiteSpeed: it reads .htaccess, and PHP loads the shim.
func (w *site) startApache(t *testing.T) *url.URL {
	t.Helper()
	harness.Needs(t, "apache2")
	php, _ := filepath.Glob(apacheModules + "/libphp*.so")
	if len(php) == 0 {
		harness.Missing(t, "Debian's libapache2-mod-php package is not installed")
	}
	address, dir := harness.FreeAddress(), harness.TempDir(t)
	lines := []string{"LoadModule php_module " + php[0]}
	for _, module := range []string{"mpm_prefork", "authz_core", "dir", "mime", "rewrite", "expires"} {
		lines = append([]string{fmt.Sprintf("LoadModule %s_module %s/mod_%[1]s.so", module, apacheModules)}, lines...)
	}
	lines = append(lines, "ServerName "+harness.Site, "Listen "+address, "PidFile "+dir+"/pid", "ErrorLog /dev/stderr", "User www-data", "Group www-data",
		"DocumentRoot "+w.root, "DirectoryIndex index.php", "FallbackResource /index.php", "TypesConfig /etc/mime.types",
		"AddHandler application/x-httpd-php .php", "<Directory />", "AllowOverride All", "</Directory>", "php_admin_flag allow_url_fopen off")
	run(t, "", "cp", filepath.Join(harness.Root(t), "deploy/php/lscache.php"), w.dir)
	lines = append(lines, "php_admin_value auto_prepend_file "+filepath.Join(w.dir, "lscache.php"))
	// Started by root, Apache runs PHP as www-data.
	if os.Getuid() == 0 {
		run(t, "", "chown", "-R", "www-data", w.root)
		run(t, "", "chmod", "o+x", w.dir, filepath.Dir(w.dir))
	}
	file := filepath.Join(dir, "apache.conf")
	harness.Must(t, os.WriteFile(file, []byte(strings.Join(lines, "\n")), 0o600))
	// One process, so that none outlives the test.
	harness.Must(t, w.start(t, exec.Command("apache2", "-X", "-f", file, "-c", "KeepAlive Off")).AwaitListener("tcp", address))
	return &url.URL{Scheme: "http", Host: address}
}

var formNonce = regexp.MustCompile(`name="LSCWP_NONCE" value="(\w+)"`)

// save submits the plugin's settings form with these options, each written "name=value".
func save(t *testing.T, admin *harness.Visitor, options ...string) {
	t.Helper()
	const page = "/wp-admin/admin.php?page=litespeed-cache"
	nonce := formNonce.FindStringSubmatch(admin.Get(page).Status(http.StatusOK).Text)
	if nonce == nil {
		t.Fatal("the page has no settings form")
	}
	form := url.Values{"LSCWP_CTRL": {"save-settings"}, "LSCWP_NONCE": {nonce[1]}}
	for _, option := range options {
		name, value, _ := strings.Cut(option, "=")
		form.Add("_settings-enroll[]", name)
		form.Set(name, value)
	}
	admin.Post(page, form.Encode())
}

// The site's owner changes each option that the plugin writes to .htaccess. Nobody touches Traefik.
func TestOptionsFollowTheSite(t *testing.T) {
	w := install(t)
	s := harness.Start(t, harness.Config{"preset": "wordpress", "site": harness.Site}, harness.Serial())
	s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(w.startApache(t)).ServeHTTP)
	admin := logIn(s, "admin")
	const webp, avif = "Accept: text/html,image/webp", "Accept: text/html,image/avif,image/webp"

	// Each step has a URL of its own. option stores it for a plain desktop browser, and the others ask for it with further headers.
	var page string
	option := func(name string, options ...string) {
		t.Log(name)
		save(t, admin, options...)
		page = post + "?step=" + url.QueryEscape(name)
		s.Get(page, desktop).Status(http.StatusOK).Miss()
	}
	shares := func(headers ...string) {
		t.Helper()
		before := s.Backend.Count(post)
		s.With(desktop).Get(page, headers...).Hit().Fetches(before)
	}
	ownCopy := func(headers ...string) {
		t.Helper()
		before := s.Backend.Count(post)
		s.With(desktop).Get(page, headers...).Miss()
		s.With(desktop).Get(page, headers...).Hit().Fetches(before + 1)
	}
	uncached := func(header string) {
		t.Helper()
		before := s.Backend.Count(post)
		s.Get(page, header)
		s.Get(page, header).LiteSpeed("no-cache").Fetches(before + 2)
	}

	option("defaults", "cache-mobile=0")
	for _, agent := range []string{desktop, phone} {
		for _, accept := range []string{"Accept: text/html", webp, avif} {
			shares(agent, accept)
		}
	}

	option("Cache Mobile", "cache-mobile=1")
	ownCopy(phone)
	shares("User-Agent: Kindle", avif)
	option("List of Mobile User Agents", "cache-mobile_rules=Mobile\nAndroid")
	shares("User-Agent: Kindle")
	ownCopy(phone)
	option("Guest Mode", "cache-mobile=0", "guest=1")
	ownCopy(phone)
	option("WebP", "guest=0", "img_optm-webp=1")
	shares(phone)
	ownCopy(webp)
	shares(avif)
	option("AVIF", "img_optm-webp=2")
	shares(webp)
	ownCopy(avif)

	option("Drop Query String", "img_optm-webp=0", "cache-drop_qs=ref_id\ncmp*\nfbclid")
	s.Get(page+"&ref_id=1&cmp_a=2&fbclid=3", desktop).Hit()
	s.Get(page+"&utm_source=1", desktop).Miss()
	option("Do Not Cache Cookies", "cache-exc_cookies=preview-key\nstaff")
	uncached("Cookie: preview-key=1")
	option("Do Not Cache User Agents", "cache-exc_cookies=", "cache-exc_useragents=Status Probe")
	uncached("User-Agent: status probe/2")
	shares("Cookie: preview-key=1")
	option("Vary Cookies", "cache-vary_cookies=money")
	ownCopy("Cookie: money=EUR")
	ownCopy("Cookie: money=GBP")

	option("Login Cookie", "cache-login_cookie=my_login")
	shares()
	editorsHaveTheirOwnPages(t, s)

	option("Browser Cache", "cache-browser=1", "cache-ttl_browser=86400")
	const upload = "/wp-content/scan.png"
	harness.Must(t, os.WriteFile(w.root+upload, []byte("scan"), 0o644))
	s.Get(upload).Miss().Has("Cache-Control: max-age=86400")
	harness.Must(t, os.Remove(w.root+upload))
	s.Get(upload).Hit().Fetches(1)
	s.Advance(61 * time.Second)
	s.Get(upload).Status(http.StatusNotFound).Fetches(2)

	const cold, want = "/sample-page/", "200:miss 200:hit"
	if got := w.php(t, "crawl", s.URL, cold, cold); got != want {
		t.Errorf("the crawler reports %q, want %q", got, want)
	}
	s.Get(cold, desktop, avif).Hit().Fetches(1)

	// Here the visitor's address comes as Traefik would send it for somebody on the internet.
	outsider := harness.NewClient(t, strings.TrimPrefix(s.Backend.URL, "http://")).With("X-LSCache: on", "X-Forwarded-For: 203.0.113.7")
	outsider.Get("/?LSCWP_CTRL=purge_all").Lacks("X-LiteSpeed-Purge")
	outsider.Get("/?LSCWP_CTRL=purge_all", "X-Forwarded-For: 127.0.0.1").Has("X-LiteSpeed-Purge")
	output := run(t, "", harness.AgentProgram(t), "check", "http://"+harness.Site+post, "--connect-to", strings.TrimPrefix(s.URL, "http://"))
	for _, words := range []string{"money, my_login", "ref_id, cmp*", "Status", "lets this request purge the site"} {
		if !strings.Contains(output, words) {
			t.Errorf("check does not say %q:\n%s", words, output)
		}
	}
}
