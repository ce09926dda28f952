package cms

import (
	"bytes"
	"compress/flate"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	varyOnMoney = `RewriteRule .? - [E="Cache-Vary:money"]`
	staffRule   = "RewriteCond %{HTTP_COOKIE} staff\nRewriteRule .* - [E=Cache-Control:no-cache]"
	mobileRule  = "RewriteCond %{HTTP_USER_AGENT} iPhone [NC]\nRewriteRule .* - [E=Cache-Control:vary=%{ENV:LSCACHE_VARY_VALUE}+ismobile]"

	euros = "Cookie: money=EUR"
)

func wordPressBlock(rules ...string) string {
	return "# BEGIN LSCACHE\n<IfModule LiteSpeed>\n" + strings.Join(rules, "\n") + "\n</IfModule>\n# END LSCACHE"
}

// reportingSite stands in for PHP with the shim, for the host harness.Site. Other hosts have no rules.
// A page shows the cookie money, and the number of its fetch.
type reportingSite struct {
	block   atomic.Value
	fetches atomic.Int64
}

func startReporting(t *testing.T, config harness.Config, block string, options ...harness.Option) (*harness.Scenario, *reportingSite) {
	config["preset"] = "wordpress"
	s, site := harness.Start(t, config, options...), &reportingSite{}
	site.block.Store(block)
	s.Backend.Handle("*", func(w http.ResponseWriter, r *http.Request) {
		text := site.block.Load().(string)
		sum := sha256.Sum256([]byte(text))
		if r.Host == harness.Site && r.Header.Get("X-LSCache-Rules") != hex.EncodeToString(sum[:12]) {
			var deflated bytes.Buffer
			writer, _ := flate.NewWriter(&deflated, flate.BestSpeed)
			_, _ = writer.Write([]byte(text))
			_ = writer.Close()
			w.Header().Set("X-LiteSpeed-Rules", "/ "+base64.StdEncoding.EncodeToString(deflated.Bytes()))
		}
		ok(w, fmt.Sprint(cookie(r, "money"), site.fetches.Add(1)), harness.Public)
	})
	return s, site
}

func TestSiteRulesAreObeyed(t *testing.T) {
	for name, options := range map[string][]harness.Option{"with an agent": nil, "in memory": {harness.MemoryOnly()}} {
		t.Run(name, func(t *testing.T) {
			s, site := startReporting(t, harness.Config{}, wordPressBlock(varyOnMoney, staffRule, "CacheKeyModify -qs:ref"), options...)
			s.Get("/", euros).Refused("rules-changed").Body("EUR1").Lacks("X-LiteSpeed-Rules")
			s.Get("/").Miss().Body("2")
			s.Get("/?ref=1&msclkid=2", phone, "Accept: image/avif,image/webp").Hit().Body("2")
			s.Get("/", euros).Miss().Body("EUR3")
			s.Get("/", euros).Hit().Body("EUR3")
			s.Get("/", "Cookie: staff=1").Body("4")
			s.Get("/").Hit().Body("2").Fetches(4)
			if got := s.Backend.Last("/").Header.Get("X-LSCache-Login-Cookie"); got != "money" {
				t.Errorf("WordPress is told of the vary cookies %q", got)
			}

			site.block.Store(wordPressBlock(mobileRule))
			s.Post("/wp-admin/options.php", "")
			s.Get("/", phone).Miss().Body("6")
			s.Get("/").Miss().Body("7")
			s.Get("/", phone, "Cookie: staff=1").Hit().Body("6").Fetches(6)
		})
	}
}

func TestSiteRulesReachEveryTraefikAndSurviveRestarts(t *testing.T) {
	s, site := startReporting(t, harness.Config{}, wordPressBlock(), harness.Traefiks(2), harness.OwnProcess())
	other := s.Traefiks[1]
	s.Get("/").Refused("rules-changed")
	other.Get("/").Miss()
	other.Get("/", euros).Hit().Body("2")

	site.block.Store(wordPressBlock(varyOnMoney))
	s.Post("/wp-admin/options.php", "")
	other.Get("/", euros).Miss().Body("EUR4")
	s.Get("/").Miss().Body("5")
	s.Get("/", euros).Hit().Body("EUR4")
	other.Get("/").Hit().Body("5")

	s.Reload()
	s.Get("/", euros).Hit().Body("EUR4")
	s.Agent.Stop()
	s.Agent.Start()
	other.Restart()
	other.Get("/", euros).Hit().Body("EUR4")
	other.Get("/").Hit().Body("5").TotalFetches(5)
}

func TestSiteRulesLearntWithoutTheAgentReachItLater(t *testing.T) {
	s, site := startReporting(t, harness.Config{}, wordPressBlock(), harness.Traefiks(2))
	s.Get("/").Refused("rules-changed")
	before := s.Agent.RuleChanges()
	s.Agent.Kill()
	site.block.Store(wordPressBlock(varyOnMoney))
	s.Post("/wp-admin/options.php", "").Status(http.StatusOK)
	s.Agent.Start()
	_, oldRecord, _ := strings.Cut(before, "*site ")
	harness.Eventually(t, "the agent has the new rules", func() bool { return !strings.Contains(s.Agent.RuleChanges(), oldRecord) })
	s.Get("/", euros).Miss().Body("EUR3").TotalFetches(3)
}

func TestSiteRulesAffectOnlyTheirSite(t *testing.T) {
	s, _ := startReporting(t, harness.Config{}, wordPressBlock("CacheKeyModify -qs:ref"))
	neighbour := s.With("Host: neighbour.test")
	neighbour.Get("/").Miss().Body("1")
	s.Get("/").Refused("rules-changed")
	s.Get("/").Miss()
	s.Get("/?ref=1").Hit()
	neighbour.Get("/").Hit().Body("1")
	neighbour.Get("/?ref=1").Miss().TotalFetches(4)

	// A visitor can neither report rules nor choose the ones that PHP is told of.
	neighbour.Get("/a", "X-LiteSpeed-Rules: / too-large", "X-LSCache-Rules: 1", "X_LSCache_Rules: 1")
	if header := s.Backend.Last("/a").Header; fmt.Sprint(header["X-Litespeed-Rules"], header["X-Lscache-Rules"], header["X_lscache_rules"]) != "[] [none] []" {
		t.Errorf("the backend got %v", header)
	}
	neighbour.Get("/").Hit().Body("1")
}

func TestOperatorWinsOverASite(t *testing.T) {
	s, _ := startReporting(t, harness.Config{
		"dropQuery": []string{"mine"}, "bypass": "Path(`/live`)", "varyCookies": []string{"theme"},
		"varyValues": []harness.Config{{"value": "ismobile", "enabled": false}, {"value": "webp", "enabled": true}},
	}, wordPressBlock(varyOnMoney, staffRule, mobileRule, "CacheKeyModify -qs:ref"))
	s.Get("/").Refused("rules-changed")
	s.Get("/").Miss().Body("2")
	s.Get("/?mine=1", "User-Agent: iPhone").Hit().Body("2")
	s.Get("/?ref=1").Miss()
	s.Get("/", "Accept: image/webp").Miss()
	s.Get("/", "Cookie: theme=dark").Miss()
	s.Get("/", euros).Miss()
	s.Get("/", "Cookie: staff=1").Body("7")
	s.Get("/live").Body("8")
	s.Get("/live").Body("9")

	s.Reconfigure(harness.Config{"preset": "wordpress", "siteRules": false})
	s.Get("/new").Miss().Lacks("X-LiteSpeed-Rules")
	s.Get("/new", euros).Hit().Fetches(1)
}

func TestPagesAreNotStoredUnderRulesThatAreUnknown(t *testing.T) {
	s, site := startReporting(t, harness.Config{}, "")
	s.Backend.Counter("/garbled", harness.Public, "X-LiteSpeed-Rules: / "+strings.Repeat("A", 9000))
	s.Get("/garbled").Refused("rules-changed")
	s.Get("/garbled").Refused("rules-changed").Body("2")

	// Past 30 changes in one minute of the clock, further ones wait. So the changes begin with a minute.
	s.Advance(s.Now().Truncate(time.Minute).Add(time.Minute).Sub(s.Now()))
	for i := range 62 {
		site.block.Store(wordPressBlock(fmt.Sprint("CacheKeyModify -qs:p", i)))
		s.Get("/").Refused("rules-changed")
	}
	s.Get("/").Refused("rules-changed")
	s.Advance(time.Minute)
	s.Get("/").Refused("rules-changed")
	s.Get("/").Miss()
	s.Get("/?p61=1").Hit().Fetches(65)
}

func checkOutput(t *testing.T, s *harness.Scenario, flags ...string) string {
	output, _ := exec.Command(harness.AgentProgram(t), append([]string{
		"check", "http://" + harness.Site + "/", "--connect-to", strings.TrimPrefix(s.URL, "http://"),
	}, flags...)...).CombinedOutput()
	return string(output)
}

func wantWords(t *testing.T, output string, present bool, words ...string) {
	t.Helper()
	for _, word := range words {
		if strings.Contains(output, word) != present {
			t.Errorf("whether %q is in the output should be %t:\n%s", word, present, output)
		}
	}
}

func TestCheckShowsTheSiteRules(t *testing.T) {
	s, _ := startReporting(t, harness.Config{}, wordPressBlock(varyOnMoney, staffRule, "CacheEnable public /"))
	output := checkOutput(t, s)
	wantWords(t, output, true, "Cached: ", "woocommerce_cart_hash, money", "variants: none", "HeaderRegexp(`Cookie`, `staff`)", `Warning: /.htaccess:6: "CacheEnable`)
	wantWords(t, output, false, "purge the site")

	s.Reconfigure(harness.Config{"preset": "wordpress", "purgeAllowed": "192.0.2.1"})
	output = checkOutput(t, s)
	wantWords(t, output, true, "obeys the site's .htaccess")
	wantWords(t, output, false, "staff")
}

func TestCheckFindsAWordPressThatTrustsEveryVisitor(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Handle("/", func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Get("LSCWP_CTRL") == "SHOWHEADERS" {
			ok(w, "page", harness.NoCache, "X-LiteSpeed-Debug: tags")
		} else {
			ok(w, "page", harness.Public)
		}
	})
	wantWords(t, checkOutput(t, s), true, "reported no rules", "lets this request purge the site", "127.0.0.1")
	s.Get("/?LSCWP_CTRL=SHOWHEADERS").Lacks("X-LiteSpeed-Debug", "X-LSCache-Admin-Address").Fetches(3)
}
