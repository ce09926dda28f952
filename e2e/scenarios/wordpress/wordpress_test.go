package wordpress

import (
	"html"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	post    = "/hello-world/"
	desktop = "User-Agent: Mozilla/5.0 (X11; Linux x86_64) Chrome/120.0"
	phone   = "User-Agent: Mozilla/5.0 (Linux; Android 14) Chrome/120.0 Mobile"
)

// The steps share one installation, and each starts with an empty cache.
func TestWordPress(t *testing.T) {
	w := install(t)
	esi := map[string]any{"esi": true}
	everything := map[string]any{"esi": true, "cache-mobile": true, "purge-stale": true}
	for _, step := range []struct {
		name string
		with setup
		run  func(*testing.T, *harness.Scenario)
	}{
		{"defaults", setup{}, func(t *testing.T, s *harness.Scenario) {
			editAndPurgeAll(t, s)
			editorsHaveTheirOwnPages(t, s)
			protectedPostUnlocks(s)
		}},
		{"static files", setup{}, w.editorsGetTheGuestsStylesheet},
		{"ESI", setup{options: esi}, editorsShareOnePage},
		{"ESI with the shim", setup{options: esi, shim: true}, editorsShareOnePage},
		{"ESI, Cache Mobile and Serve Stale together", setup{options: everything}, func(t *testing.T, s *harness.Scenario) {
			editAndPurgeAll(t, s)
			editorsShareOnePage(t, s)
			protectedPostUnlocks(s)
		}},
		{"Cache Mobile", setup{options: map[string]any{"cache-mobile": true}}, phonesHaveTheirOwnCopy},
		{"Serve Stale", setup{options: map[string]any{"purge-stale": true}}, oldCopyIsServedDuringTheRefresh},
		{"Guest Mode", setup{options: map[string]any{"guest": true}}, guestMovesOnToTheFullPage},
		{"Login Cookie", setup{
			options: map[string]any{"cache-login_cookie": "my_login"}, shim: true,
			config: harness.Config{"varyCookies": []string{"...", "my_login"}, "backendHeaders": []string{"X-LSCache-Login-Cookie: my_login"}},
		}, editorsHaveTheirOwnPages},
		{"crawler", setup{}, func(t *testing.T, s *harness.Scenario) {
			const want = "200:miss 200:hit 200:uncacheable 200:uncacheable"
			if got := w.php(t, "crawl", s.URL, post, post, "/?s=hello", "/?s=hello"); got != want {
				t.Errorf("the crawler reports %q, want %q", got, want)
			}
			s.Get(post, desktop, "Accept: text/html,image/avif,image/webp").Hit().Fetches(1)
			s.Backend.Fetches("/", 2)
		}},
	} {
		t.Run(step.name, func(t *testing.T) { step.run(t, w.serve(t, step.with)) })
	}
}

func logIn(s *harness.Scenario, name string) *harness.Visitor {
	v := s.Visitor(desktop)
	v.Get("/wp-login.php").Status(http.StatusOK)
	v.Post("/wp-login.php", "pwd=password&testcookie=1&log="+name).Status(http.StatusFound)
	return v
}

// edit changes the post as the block editor does.
func edit(editor *harness.Visitor, text string) {
	nonce := editor.Get("/wp-admin/admin-ajax.php?action=rest-nonce").Status(http.StatusOK).Text
	editor.Post("/wp-json/wp/v2/posts/1", "content="+url.QueryEscape(text), "X-WP-Nonce: "+nonce).
		Status(http.StatusOK).Lacks("X-LiteSpeed-Purge")
}

var purgeAllLink = regexp.MustCompile(`/wp-admin/[^'"]*litespeed_type=purge_all_lscache[^'"]*`)

func pressPurgeAll(t *testing.T, admin *harness.Visitor) {
	t.Helper()
	link := purgeAllLink.FindString(admin.Get("/wp-admin/profile.php").Status(http.StatusOK).Text)
	if link == "" {
		t.Fatal("the admin bar has no Purge All button")
	}
	admin.Get(html.UnescapeString(link)).Status(http.StatusFound)
}

func editAndPurgeAll(t *testing.T, s *harness.Scenario) {
	t.Helper()
	admin, guest := logIn(s, "admin"), s.Visitor(desktop)
	guest.Get(post).Miss().LiteSpeed("miss").Contains("Hello world!").Fetches(1)
	guest.Get(post).Hit().LiteSpeed("hit,public").Contains("Hello world!").Lacks("X-LiteSpeed-Tag").Fetches(1)
	guest.Get(post + "?utm_source=mail&fbclid=1").Hit().Fetches(1)
	guest.Get("/nothing-here/").Status(http.StatusNotFound).Miss()

	text := "Edited for " + t.Name()
	edit(admin, text)
	guest.Get(post).Miss().Contains(text).Fetches(2)
	guest.Get(post).Hit().Contains(text).Fetches(2)
	guest.Get("/nothing-here/").Status(http.StatusNotFound).Hit().Fetches(1)

	pressPurgeAll(t, admin)
	guest.Get(post).Miss().Fetches(3)
	guest.Get("/nothing-here/").Miss().Fetches(2)
}

func editorsHaveTheirOwnPages(_ *testing.T, s *harness.Scenario) {
	one, two := logIn(s, "editor-one"), logIn(s, "editor-two")
	before := s.Backend.Count(post)
	one.Get(post).Miss().Contains("wpadminbar", "editor-one")
	two.Get(post).Miss().Contains("wpadminbar", "editor-two").Omits("editor-one")
	one.Get(post).Hit().LiteSpeed("hit,private").Contains("editor-one").Omits("editor-two")
	two.Get(post).Hit().LiteSpeed("hit,private").Contains("editor-two").Omits("editor-one").Fetches(before + 2)
	s.Get(post, desktop).Contains("Hello world!").Omits("editor-one", "editor-two")

	edit(one, "Edited by a colleague")
	two.Get(post).Miss().Contains("Edited by a colleague", "editor-two").Omits("editor-one")
}

func (w *site) editorsGetTheGuestsStylesheet(t *testing.T, s *harness.Scenario) {
	const sheet = "/wp-includes/css/dashicons.min.css"
	css, err := os.ReadFile(w.root + sheet)
	harness.Must(t, err)
	// PHP's own server gives a file neither a lifetime nor a validator.
	s.Backend.File(sheet, string(css), "Cache-Control: public, max-age=600", "Content-Type: text/css", `ETag: "1"`)
	editor := logIn(s, "editor-one")
	editor.Get(post).Contains(sheet)
	editor.Get(sheet).Refused("personal").Fetches(1)
	s.Get(sheet, desktop).Miss().Fetches(2)
	editor.Get(sheet).Hit().Contains("dashicons").Fetches(2)

	pressPurgeAll(t, logIn(s, "admin"))
	editor.Get(sheet).Refused("personal").Fetches(3)
}

func protectedPostUnlocks(s *harness.Scenario) {
	const locked, secret, form = "/locked/", "Behind the lock", "post_password"
	reader, stranger := s.Visitor(desktop), s.Visitor(desktop)
	reader.Get(locked).Miss().Contains(form).Omits(secret)
	reader.Get(locked).Hit().Contains(form).Fetches(1)
	reader.Post("/wp-login.php?action=postpass", form+"=sesame", "Referer: http://"+harness.Site+locked).Status(http.StatusFound)
	reader.Get(locked).LiteSpeed("no-cache").Contains(secret).Fetches(2)
	stranger.Get(locked).Hit().Contains(form).Omits(secret).Fetches(2)
	reader.Get(locked).Contains(secret).Fetches(3)
}

func editorsShareOnePage(_ *testing.T, s *harness.Scenario) {
	one, two := logIn(s, "editor-one"), logIn(s, "editor-two")
	before := s.Backend.Count(post)
	one.Get(post).Miss().Contains(`id="wpadminbar"`, "editor-one", `id="commentform"`).Omits("<esi:")
	two.Get(post).Hit().LiteSpeed("hit,public").Contains(`id="wpadminbar"`, "editor-two").Omits("<esi:", "editor-one").Fetches(before + 1)

	total := s.Backend.Count("*")
	one.Get(post).Hit().Contains("editor-one").Omits("editor-two").Has("Cache-Control: private, no-cache")
	two.Get(post).Hit().Contains("editor-two").Omits("editor-one").TotalFetches(total)
	s.Get(post, desktop).Contains("Hello world!").Omits(`id="wpadminbar"`, "editor-one", "editor-two", "<esi:")

	edit(one, "Edited with ESI on")
	two.Get(post).Miss().Contains("Edited with ESI on", "editor-two").Omits("editor-one")
	one.Get(post).Hit().Contains("Edited with ESI on", "editor-one").Omits("editor-two")
}

func phonesHaveTheirOwnCopy(_ *testing.T, s *harness.Scenario) {
	s.Get(post, desktop).Miss()
	// WordPress calls a phone's page cacheable only if the cache says that it keeps it apart.
	s.Get(post, phone).Miss().Fetches(2)
	s.Get(post, phone).Hit()
	s.Get(post, desktop).Hit().Fetches(2)

	edit(logIn(s, "admin"), "Edited for both")
	s.Get(post, phone).Miss().Contains("Edited for both")
	s.Get(post, desktop).Miss().Contains("Edited for both").Fetches(4)
}

func oldCopyIsServedDuringTheRefresh(_ *testing.T, s *harness.Scenario) {
	admin := logIn(s, "admin")
	edit(admin, "The old text")
	s.Get(post, desktop).Miss().Contains("The old text")
	edit(admin, "The new text")

	gate := s.Backend.Hold(post)
	refresh := s.Go(post, desktop)
	gate.Reached(1)
	s.Get(post, desktop).Hit().Detail("stale").Contains("The old text")
	gate.Open()
	refresh.Wait().Contains("The new text")
	s.Get(post, desktop).Hit().Contains("The new text").Fetches(2)
}

func guestMovesOnToTheFullPage(_ *testing.T, s *harness.Scenario) {
	const script = "/wp-content/plugins/litespeed-cache/guest.vary.php"
	first, second := s.Visitor(desktop), s.Visitor(desktop)
	first.Get(post).Miss().Contains(script)
	second.Get(post).Hit().Contains(script).Fetches(1)
	first.Post(script, "").Contains("reload").Has("Set-Cookie")
	first.Get(post).Miss().Omits(script)
	second.Post(script, "").Contains("reload")
	second.Get(post).Hit().Omits(script).Fetches(2)
}
