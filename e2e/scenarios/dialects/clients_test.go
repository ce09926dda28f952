package dialects

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

var fosDefaults = []string{"X-Host: .*", "X-Url: .*", "X-Content-Type: .*"}

// Each client's request removes /NAME/page. It spares /spared/NAME, unless that has no header of its own.
func TestClients(t *testing.T) {
	clients := []struct {
		name, page, spared string
		request            string
		headers            []string
	}{
		{"shopware", "xkey: product-1 nav", "xkey: product-10 nav", "PURGE /", []string{"xkey: product-1 product-2"}},
		{"shopware-url", "xkey: a", "xkey: a", "PURGE /shopware-url/page", nil},
		{"api-souin", "Surrogate-Key: /books/1, /books", "Surrogate-Key: /books/12", "PURGE /", []string{"Surrogate-Key: /books/1, /authors/2"}},
		{"api-varnish", "Cache-Tags: /book-s/1,/a", "Cache-Tags: /book-s/12", "BAN /", []string{`ApiPlatform-Ban-Regex: (/book\-s/1|/x)($|\,)`}},
		{"magento", "X-Magento-Tags: cms_b,cat_p_1", "X-Magento-Tags: cat_p_11", "PURGE /", []string{"X-Magento-Tags-Pattern: ((^|,)cat_p_1(,|$))|((^|,)cat_p_2(,|$))"}},
		{"magento-pattern", "X-Magento-Tags: a,cat_c_7,b", "X-Magento-Tags: cat_c_p_7", "PURGE /", []string{`X-Magento-Tags-Pattern: (^|,)cat_c_\d+(,|$)`}},
		{"drupal", "Purge-Cache-Tags: node:1 node_list", "Purge-Cache-Tags: node:11", "BAN /", []string{"Purge-Cache-Tags: node:1 user:3"}},
		{"fos-ban", "X-Cache-Tags: f,g", "X-Cache-Tags: gg", "BAN /", append([]string{"X-Cache-Tags: (^|,)(g|z)(,|$)"}, fosDefaults...)},
		{"fos-type", "Content-Type: image/png", "Content-Type: text/html", "BAN /", []string{"X-Host: ^(site.test)$", "X-Url: /fos-type", "X-Content-Type: ^image/"}},
		{"fos-xkey", "xkey: k1 k2", "xkey: k3", "PURGEKEYS /", []string{"xkey-purge: k2"}},
		{"fos-symfony", "X-Cache-Tags: s1,s2", "X-Cache-Tags: s3", "PURGETAGS /", []string{"X-Cache-Tags: s2,s4"}},
		{"proxy-cache-purge", "A: b", "A: b", "PURGE /proxy-cache-purge/page", []string{"X-Purge-Method: default"}},
		{"proxy-cache-folder", "A: b", "A: b", "PURGE /proxy-cache-folder/.*", []string{"X-Purge-Method: regex"}},
		{"nginx-helper", "A: b", "A: b", "GET /purge/nginx-helper/page", nil},
		{"nginx-prefix", "A: b", "A: b", "GET /purge/nginx-prefix/*", nil},
		{"nginx-star", "A: b", "A: b", "PURGE /nginx-star/*", nil},
		{"api-nested", "Cache-Tags: /books/7,/authors/1/books", "Cache-Tags: /books/7", "BAN /", []string{`ApiPlatform-Ban-Regex: (/authors/1|/books)($|\,)`}},
		{"varnish-purge", "A: b", "A: b", "BAN /.*varnish-purge/pa.*", nil},
		{"shopware-all", "xkey: a", "", "BAN /", nil},
		{"souin-all", "A: b", "", "PURGE /souin-api/souin/flush", nil},
		{"nginx-all", "A: b", "", "PURGE /purgeall", nil},
		{"magento-all", "X-Magento-Tags: a", "", "PURGE /", []string{"X-Magento-Tags-Pattern: .*"}},
		{"fos-clear", "A: b", "", "PURGE /", []string{"Clear-Cache: true"}},
		{"proxy-cache-all", "A: b", "", "PURGE /.*", []string{"X-Purge-Method: regex"}},
	}
	harness.EachTier(t, everyForm(), func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/elsewhere", fresh, "xkey: product-1")
		s.Get("/elsewhere", "Host: other.test").Miss()
		for _, c := range clients {
			page, spared := "/"+c.name+"/page", "/spared/"+c.name
			store(s, page, c.page)
			s.Get(page).Lacks("xkey", "Surrogate-Key", "Cache-Tags", "X-Cache-Tags", "X-Magento-Tags", "Purge-Cache-Tags")
			if c.spared != "" {
				store(s, spared, c.spared)
			}
			method, target, _ := strings.Cut(c.request, " ")
			before := s.Backend.Count("*")
			s.From("127.0.0.2").Do(method, target, "", c.headers...).Status(http.StatusForbidden)
			kept(s, page)
			s.Do(method, target, "", c.headers...).Status(http.StatusOK).Has("X-LiteSpeed-Purge-OK").TotalFetches(before)
			gone(s, page)
			if c.spared != "" {
				kept(s, spared)
			}
		}
		s.Get("/elsewhere", "Host: other.test").Hit().Fetches(1)
	})
}

func TestSoftPurgeServesTheOldPageDuringTheRefresh(t *testing.T) {
	s := harness.Start(t, everyForm())
	store(s, "/page", "xkey: a")
	s.Do("PURGEKEYS", "/", "", "xkey-softpurge: a").Status(http.StatusOK)
	gate := s.Backend.Hold("/page")
	first := s.Go("/page")
	gate.Reached(1)
	s.Get("/page").Body("1")
	gate.Open()
	first.Wait().Body("2").Fetches(2)
}

func TestAPatternIsFinalForAFillAndInEveryTraefik(t *testing.T) {
	s := harness.Start(t, everyForm(), harness.Traefiks(2))
	store(s, "/stored", "X-Cache-Tags: post-1")
	s.Traefiks[1].Get("/stored").Hit()
	s.Backend.Counter("/filling", fresh, "X-Cache-Tags: post-2")
	gate := s.Backend.Hold("/filling")
	filling := s.Traefiks[1].Go("/filling")
	gate.Reached(1)
	s.Do("BAN", "/", "", `X-Cache-Tags: post-\d`).Status(http.StatusOK)
	gate.Open()
	filling.Wait().Body("1")
	s.Traefiks[1].Get("/stored").Miss().Body("2").Fetches(2)
	gone(s, "/filling")
}

func TestWhatIsNotUnderstoodIsRefusedAndRemovesNothing(t *testing.T) {
	s := harness.Start(t, everyForm())
	store(s, "/", "xkey: a")
	s.Do("PURGEKEYS", "/", "").Status(http.StatusBadRequest).Contains("PURGEKEYS names nothing")
	s.Do("PURGE", "/", "", "X-Purge-Tags: a").Status(http.StatusBadRequest).Contains("X-Purge-Tags")
	s.Do("PURGE", "/", "", "X-Magento-Tags-Pattern: (?!a)").Status(http.StatusBadRequest).Contains("look-around")
	s.Do("BAN", "/", "", "X-Url: "+strings.Repeat("a{999}", 99)).Status(http.StatusBadRequest).Contains("limit")
	kept(s, "/")
}

func TestOtherMethodsAndPathsReachTheBackendByDefault(t *testing.T) {
	s := harness.Start(t, nil)
	store(s, "/page", "xkey: a")
	s.Backend.Page("/", "backend")
	s.Backend.Page("/purge/page", "backend")
	s.Do("BAN", "/", "", "xkey: a").Body("backend").Fetches(1)
	s.Get("/purge/page").Body("backend").Fetches(1)
	kept(s, "/page")
	s.Do("PURGE", "/", "", "xkey: a").Status(http.StatusOK)
	gone(s, "/page")
}

func TestALongListOfTagsIsNoPattern(t *testing.T) {
	s := harness.Start(t, nil)
	store(s, "/page", "X-Magento-Tags: cat_p_999")
	store(s, "/spared", "X-Magento-Tags: cat_p_1000")
	var terms []string
	for i := range 1000 {
		terms = append(terms, fmt.Sprintf("((^|,)cat_p_%d(,|$))", i))
	}
	s.Do("PURGE", "/", "", "X-Magento-Tags-Pattern: "+strings.Join(terms, "|")).Status(http.StatusOK)
	gone(s, "/page")
	kept(s, "/spared")
}

func TestAPurgeSentToTheProxyFindsItsSite(t *testing.T) {
	s := harness.Start(t, harness.Config{"purgeAllowed": "localhost"},
		harness.Cache("shop", harness.Config{"site": "shop.test"}),
		harness.Route("Host(`site.test`) || Host(`traefik`) || Host(`localhost`)", "cache"),
		harness.Route("Host(`shop.test`) || Host(`127.0.0.1`)", "shop"))
	store(s, "/a", "xkey: a")
	store(s, "/b")
	s.Backend.Counter("/shop", fresh, "xkey: a")
	s.Get("/shop", "Host: shop.test").Miss()

	s.From("127.0.0.2").Do("PURGE", "/", "", "xkey: a", "Host: traefik").Status(http.StatusForbidden)
	s.Do("PURGE", "/", "", "xkey: a", "Host: localhost").Status(http.StatusOK).Contains("purged 0", "set site")
	s.Do("PURGE", "/", "", "xkey: a", "Host: traefik:80").Status(http.StatusOK).Has("X-LiteSpeed-Purge-OK: 1")
	s.Do("PURGE", "/b", "", "Host: traefik").Status(http.StatusOK)
	gone(s, "/a")
	gone(s, "/b")
	s.Get("/shop", "Host: shop.test").Hit()
	s.Do("PURGE", "/", "", "xkey: a", "Host: 127.0.0.1").Status(http.StatusOK)
	s.Get("/shop", "Host: shop.test").Miss().Fetches(2)
}

func TestPurgesBehindAStrippedPrefix(t *testing.T) {
	s := harness.Start(t, everyForm(), harness.StripPrefix("strip", "/blog"), harness.Chain("strip", "cache"))
	s.Backend.Counter("/a/1", fresh)
	for i, purge := range []func() *harness.Reply{
		func() *harness.Reply { return s.Get("/blog/purge/a/1") },
		func() *harness.Reply { return s.Get("/blog/purge/a/*") },
		func() *harness.Reply { return s.Do("PURGE", "/blog/a/.*", "", "X-Purge-Method: regex") },
	} {
		s.Get("/blog/a/1").Miss().Body(fmt.Sprint(i + 1))
		purge().Has("X-LiteSpeed-Purge-OK: 1")
	}
	s.Backend.Fetches("/a/1", 3)
}
