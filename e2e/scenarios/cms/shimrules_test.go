package cms

import (
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// A POST saves its body as the .htaccess beside the script, as a CMS saves an option.
const savingPage = `<?php
header('X-LiteSpeed-Cache-Control: public,max-age=600');
if ($_SERVER['REQUEST_METHOD'] === 'POST') {
    file_put_contents(__DIR__ . '/.htaccess', file_get_contents('php://input'));
}
if (isset($_GET['header'])) {
    header($_GET['header']);
}
echo isset($_GET['address']) ? $_SERVER['REMOTE_ADDR'] : $_COOKIE['money'] ?? 'USD';
`

// startShim serves savingPage at / and at /blog/, through the scripted backend, which counts the requests.
func startShim(t *testing.T, flags ...string) *harness.Scenario {
	harness.Needs(t, "php")
	root, address := harness.TempDir(t), harness.FreeAddress()
	for _, folder := range []string{root, filepath.Join(root, "blog")} {
		harness.Must(t, os.MkdirAll(folder, 0o750))
		harness.Must(t, os.WriteFile(filepath.Join(folder, "index.php"), []byte(savingPage), 0o600))
	}
	shim := "auto_prepend_file=" + filepath.Join(harness.Root(t), "deploy/php/lscache.php")
	php := harness.Run(t, exec.Command("php", append(flags, "-d", "display_errors=1", "-d", shim, "-S", address, "-t", root)...))
	harness.Must(t, php.AwaitListener("tcp", address))
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Handle("*", httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: address}).ServeHTTP)
	return s
}

func TestShimReportsTheRulesOfEachFolder(t *testing.T) {
	for name, flags := range map[string][]string{"with zlib": nil, "without": {"-d", "disable_functions=gzdeflate"}} {
		t.Run(name, func(t *testing.T) {
			s := startShim(t, flags...)
			s.Get("/").Miss().Body("USD")

			// An editor has added a byte-order mark and Windows line ends, and the file has more in it than the block.
			s.Post("/", "\ufeff"+strings.ReplaceAll(wordPressBlock(varyOnMoney)+"\nSetEnv PASSWORD secret\nCacheKeyModify -qs:outside\n", "\n", "\r\n"))
			s.Post("/blog/", "\n\n<IfModule LiteSpeed>\n<IfModule mod_rewrite.c>\n</IfModule>\nCacheKeyModify -qs:ref\n</IfModule>\n")
			for _, page := range []string{"/", "/blog/"} {
				s.Get(page, euros).Miss().Body("EUR")
				s.Get(page).Miss().Body("USD")
				s.Get(page, euros).Hit().Body("EUR")
			}
			s.Get("/blog/?ref=1").Hit().Fetches(3)
			s.Get("/?ref=1").Miss()
			s.Get("/?outside=1").Miss()
			s.Get("/?header=" + url.QueryEscape("X-LiteSpeed-Rules: none")).Miss()

			s.Post("/blog/", "")
			s.Get("/blog/?ref=1").Miss()
			s.Get("/", euros).Hit().Body("EUR")
			s.Post("/", "")
			s.Get("/new", euros).Body("EUR")
			if got := s.Backend.Last("/new").Header.Get("X-LSCache-Rules"); got != "none" {
				t.Errorf("the rules %s are still in use", got)
			}
		})
	}
}

func TestShimKeepsItsReportSmall(t *testing.T) {
	s := startShim(t)
	s.Post("/", wordPressBlock("# "+strings.NewReplacer("\n", "", "\r", "").Replace(harness.Noise(1, 4000))))
	s.Get("/").Status(200).Body("USD")
	s.Get("/").Status(200).Fetches(3)
	wantWords(t, checkOutput(t, s), true, "Not cached", "too large")
}

// A test can connect from loopback addresses only, so it asks PHP as Traefik would for a visitor elsewhere.
func TestShimTakesNoVisitorForLoopback(t *testing.T) {
	php := harness.NewClient(t, strings.TrimPrefix(startShim(t).Backend.URL, "http://")).With("X-LSCache: on")
	for forwarded, want := range map[string]string{
		"203.0.113.7": "203.0.113.7", "127.0.0.1, 2001:db8::7": "2001:db8::7", "192.0.2.1, 203.0.113.7, ::1": "203.0.113.7", "127.0.0.1": "127.0.0.1",
	} {
		php.Get("/?address", "X-Forwarded-For: "+forwarded).Body(want)
	}
}
