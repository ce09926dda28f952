package transparency

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestSemicolonHidesNoParameter(t *testing.T) {
	s := harness.Start(t, harness.Config{"dropQuery": "utm*", "rules": []harness.Config{{"if": "Path(`/keyed`)", "key": "path.param_s", "ttl": "1h"}}})
	s.Backend.Handle("*", echo(uri, aMinute))
	s.Get("/?utm_source=x;s=planted")
	s.AwaitHit("/?s=planted").Body("/?s=planted")
	s.Get("/").Miss().Body("/").Fetches(3)

	s.Get("/keyed?a=1;s=planted").Miss()
	s.Get("/keyed").Miss().Body("/keyed")
	s.Get("/keyed?s=planted").Hit().Fetches(2)
}

func TestOneVisitorsSpellingIsNotInEverybodysPage(t *testing.T) {
	harness.EachTier(t, harness.Config{"dropQuery": "gclid"}, func(_ *testing.T, s *harness.Scenario) {
		link := func(r *http.Request) string { return r.Host + " " + r.Header.Get("X-Forwarded-Host") + r.RequestURI }
		const plain = "site.test site.test/list?p=2"
		s.Backend.Handle("/list", echo(link, aMinute))
		s.Get("/list?gclid=mine&p=2", "Host: SITE.test").Refused(reason.DroppedQuery).Body("SITE.test SITE.test/list?gclid=mine&p=2")
		s.AwaitHit("/list?p=2").Body(plain).Fetches(2)

		// Now that the page is known to be storable, one fetch does.
		s.Purge("*")
		s.Get("/list?p=2&gclid=yours", "Host: Site.test").Miss().Body(plain)
		s.Get("/list?p=2").Hit().Body(plain).Fetches(3)

		s.Backend.Handle("/checkout", echo(uri, "Cache-Control: private"))
		for i := range 3 {
			s.Get("/checkout?gclid=mine").Body("/checkout?gclid=mine").Fetches(i + 1)
		}
	})
}

func TestHeadersThatChooseTheURLShapeNoOtherResponse(t *testing.T) {
	s := harness.Start(t, nil)
	for i, line := range []string{
		"Forwarded: for=192.0.2.1;host=other.test", "X-Forwarded-Scheme: https", "X-Forwarded-Ssl: on", "Front-End-Https: on", "X-Host: other.test",
		"X-Original-Host: other.test", "X-Original-URI: /other", "X-Script-Name: /other", "X-Original-URL: /other", "X-Rewrite-URL: /other",
		"X-HTTP-Method-Override: DELETE", "X_HTTP_Method_Override: DELETE", "X_Original_URL: /other", "X.Forwarded.Host: other.test",
		"X.Forwarded.Port: 1", "X_Replaced_Path: /other", "X_Host: other.test", "X.Forwarded.For: 192.0.2.1",
	} {
		path := fmt.Sprint("/", i)
		name, value, _ := strings.Cut(line, ": ")
		s.Backend.Handle(path, echo(header(name), aMinute))
		s.Get(path, line).Body(value)
		s.Get(path).Miss().Body("")
		for range 3 {
			s.Get(path).Hit().Body("").Fetches(2)
		}
		s.Get(path, line).Body(value)
	}
}

func TestHonestHeadersOfACDNShareTheEntry(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("/", aMinute)
	s.Get("/").Miss()
	for i := range 3 {
		s.Get("/", fmt.Sprintf("Forwarded: for=192.0.2.%d;proto=http;host=site.test", i), `CF-Visitor: {"scheme":"http"}`, fmt.Sprint("CF-Ray: ", i)).Hit().Fetches(1)
	}
}

func TestSpellingsThatPHPFoldsAreNotStored(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"noCache": "Query(`no_cache`) || Cookie(`is_admin`)",
		"rules":   []harness.Config{{"if": "Path(`/rule`)", "key": "path.param_user_id.cookie_shop_id.header_X-Shop", "ttl": "1h"}},
	})
	s.Backend.Counter("*", harness.Public, "X-LiteSpeed-Vary: cookie=shop_currency", "Vary: Accept-Language")
	odd := [][]string{
		{"/", "Cookie: shop.currency=JPY"}, {"/", "Cookie: shop_currency[]=JPY"}, {"/", "Cookie: shop%5Fcurrency=JPY"},
		{"/", "Cookie: .lscache.vary=admin"}, {"/", "Cookie: lsc.private=1"}, {"/", "Accept_Language: de"}, {"/", "Cookie: is.admin=1"},
		{"/?no.cache=1", "Accept: */*"}, {"/rule?user.id=1", "Accept: */*"}, {"/rule", "Cookie: shop.id=1"}, {"/rule", "X_Shop: 1"},
	}
	for _, request := range odd {
		s.Get(request[0], request[1]).Refused(reason.Ambiguous)
	}
	s.Get("/", "Cookie: connect.sid=1", "X_Other: 1").Miss()
	s.Get("/rule?other.name=1").Miss().TotalFetches(len(odd) + 2)
}

func TestVaryOnTheAddressThatTraefikAdds(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/", echo(header("X-Forwarded-For"), aMinute, "Vary: X-Forwarded-For"))
	first, second := s.From("127.0.0.2"), s.From("127.0.0.3")
	for range 4 {
		first.Get("/").Body("127.0.0.2")
	}
	for range 4 {
		second.Get("/").Body("127.0.0.3").Fetches(2)
	}
}

func TestVaryOnAHeaderThatALaterMiddlewareSets(t *testing.T) {
	harness.Needs(t)
	s := harness.Start(t, nil, login("X-User"), harness.Chain("cache", "login"))
	s.Backend.Handle("/", echo(header("X-User"), "Cache-Control: public, max-age=60", "Vary: X-User"))
	s.Get("/", ann).Refused(reason.VaryDownstream).Body("ann")
	s.Get("/", bob).Body("bob").Fetches(2)
}

func TestPathThatARuleAndABackendReadDifferently(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"bypass": "PathPrefix(`/cart`)",
		"rules":  []harness.Config{{"if": "PathPrefix(`/img/`) || PathRegexp(`\\.css$`)", "ttl": "1h"}},
	})
	s.Backend.Handle("*", echo(header("Cookie"), aMinute))
	odd := []string{
		"/img/..%2Faccount", "/img/%2e%2e%2faccount", "/img/..%5Caccount", "/img/..;/account", "/img/..%252Faccount", "/img%2Faccount",
		"/account;.css", "/account%3F.css", "/account%23.css", "/account%00.css", "/x/..%2Fcart",
	}
	for _, path := range odd {
		s.Get(path, "Cookie: session=ann").Refused(reason.Ambiguous)
		s.Get(path).Body("")
	}
	s.Get("/img/@scope%2Fname;v=1").Miss()
	s.Get("/img/@scope%2Fname;v=1").Hit().TotalFetches(2*len(odd) + 1)
}

func TestRequestsPastALimitPassThrough(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "wordpress"})
	s.Backend.Counter("/", harness.Public)
	var manyHeaders []string
	for i := range 200 {
		manyHeaders = append(manyHeaders, fmt.Sprintf("X-%d: 1", i))
	}
	requests := [][]string{
		{"/", "Cookie: _lscache_vary=1;" + strings.Repeat("a;", 16<<10)},
		{"/", "Cookie: a=" + strings.Repeat("a", 32<<10)},
		{"/", "User-Agent: " + strings.Repeat("a", 32<<10)},
		{"/?" + strings.Repeat("utm&", 8<<10)},
		{"/?" + strings.Repeat("a&", 600)},
		append([]string{"/"}, manyHeaders...),
	}
	for i, request := range requests {
		s.Get(request[0], request[1:]...).Refused(reason.RequestTooLong).Body(fmt.Sprint(i + 1))
	}
	s.Get("/", "Cookie: "+strings.Repeat("_ga=1; ", 180)).Miss().Fetches(len(requests) + 1)
}
