package scenarios

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestKeyCoversSchemeHostPathAndQuery(t *testing.T) {
	s := harness.Start(t, nil, harness.TLS())
	s.Backend.Counter("*", harness.Public)
	requests := []struct {
		client *harness.Client
		target string
	}{
		{s.Client, "/a/b"},
		{s.TLS(), "/a/b"},
		{s.With("Host: other.test"), "/a/b"},
		{s.With("Host: site.test:8080"), "/a/b"},
		{s.Client, "/a/b?page=2"},
		{s.Client, "/a/b?page=3"},
		{s.Client, "/a%2Fb"},
	}
	for _, request := range requests {
		request.client.Get(request.target).Miss()
	}
	for i, request := range requests {
		request.client.Get(request.target).Hit().Body(fmt.Sprint(i + 1))
	}
	s.Get("/a/b", "Host: SITE.test", "Cookie: theme=dark").Hit().Body("1").TotalFetches(len(requests))
}

func TestKeyCoversWhatEarlierMiddlewaresTookOffThePath(t *testing.T) {
	s := harness.Start(t, nil,
		harness.StripPrefix("strip", "/shop", "/blog"),
		harness.Neighbour("replace", harness.Config{"replacePath": harness.Config{"path": "/x"}}),
		harness.Route("PathPrefix(`/app/`)", "replace", "cache"),
		harness.Chain("strip", "cache"))
	s.Backend.Counter("/x", harness.Public)
	targets := []string{"/shop/x", "/blog/x", "/x", "/app/one", "/app/two"}
	for _, target := range targets {
		s.Get(target).Miss()
	}
	for i, target := range targets {
		s.Get(target).Hit().Body(fmt.Sprint(i + 1))
	}

	s.Do("PURGE", "/shop/x", "").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/blog/x").Hit()
	s.Get("/shop/x").Miss().TotalFetches(6)
}

func TestMiddlewaresKeepTheirEntriesApart(t *testing.T) {
	s := harness.Start(t, nil, harness.Cache("other", nil), harness.Route("Method(`HEAD`) && PathPrefix(`/`)", "other"), harness.Chain("cache"))
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	if s.Head("/").Says("hit") {
		t.Error("one middleware served the entry of another")
	}
	s.Agent.AwaitEntries(2)
	s.Head("/").Fetches(3)
}

func TestRoutersShareTheEntriesOfOneMiddleware(t *testing.T) {
	s := harness.Start(t, nil, harness.MemoryOnly(), harness.Route("Method(`HEAD`) && PathPrefix(`/`)", "cache"), harness.Chain("cache"))
	s.Backend.Counter("/", harness.Public)
	s.Get("/").Miss()
	s.Head("/").Hit().Fetches(1)
}

func TestVaryCookies(t *testing.T) {
	harness.EachTier(t, harness.Config{"varyCookies": "currency, cart_*"}, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/", harness.Public)
		cookies := []string{"other=1", "_lscache_vary=a", "_lscache_vary=b", "_lscache_vary_amp=a", "currency=EUR", "cart_hash=1", "currency=EUR; _lscache_vary=a"}
		for _, cookie := range cookies {
			s.Get("/", "Cookie: "+cookie).Miss()
		}
		for i, cookie := range cookies {
			s.Get("/", "Cookie: unrelated=x; "+cookie).Hit().Body(fmt.Sprint(i + 1))
		}
		s.Get("/", "Cookie: _lscache_vary=a; currency=EUR").Hit().Body("7")
		s.Get("/", "Cookie: other=1", "Cookie: _lscache_vary=b").Hit().Body("3").Fetches(len(cookies))

		s.Backend.Counter("/shared", control+"public,no-vary,max-age=600")
		s.Get("/shared", "Cookie: _lscache_vary=a").Miss()
		s.Get("/shared", "Cookie: _lscache_vary=b").Hit().Fetches(1)
	})
}

func TestLiteSpeedVaryHeader(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Counter("/cookie", harness.Public, "X-LiteSpeed-Vary: cookie=region,cookie=lang")
		s.Get("/cookie", "Cookie: lang=de").Miss()
		s.Get("/cookie").Miss().Detail(reason.Variant).Body("2")
		s.Get("/cookie", "Cookie: region=de").Miss().Body("3")
		s.Get("/cookie", "Cookie: lang=de; theme=dark").Hit().Body("1").Fetches(3)

		s.Backend.Counter("/value", harness.Public, "X-LiteSpeed-Vary: value=device")
		s.Get("/value", "X-LSCache-Vary-Device: phone").Miss()
		s.Get("/value", "X-LSCache-Vary-Device: tablet").Miss().Body("2")
		s.Get("/value", "X-LSCache-Vary-Device: phone").Hit().Body("1").Fetches(2)

		s.Backend.Counter("/plain", harness.Public)
		s.Get("/plain", "Cookie: lang=de").Miss()
		s.Get("/plain", "Cookie: lang=fr").Hit().Fetches(1)
	})
}

func TestLabelledPageIsNotServedWithoutItsLabel(t *testing.T) {
	s := harness.Start(t, harness.Config{"varyValues": []harness.Config{{"value": "ismobile", "if": "HeaderRegexp(`User-Agent`, `Mobile`)"}}})
	s.Backend.Page("/", "for phones", harness.Public, "X-LiteSpeed-Vary: value=ismobile")
	s.Get("/", "User-Agent: a phone that the rule does not know").Body("for phones")

	s.Backend.Page("/", "for desks", harness.Public)
	s.Get("/", "User-Agent: Mobile").Hit().Body("for phones")
	s.Get("/").Miss().Body("for desks").Fetches(2)
}

func TestDropQuery(t *testing.T) {
	s := harness.Start(t, harness.Config{"dropQuery": []string{"fbclid", "utm*"}})
	s.Backend.Counter("/", harness.Public)
	s.Get("/?utm_source=mail&page=2&fbclid=x").Refused(reason.DroppedQuery)
	if got := s.Backend.Requests("/")[0].URI; got != "/?utm_source=mail&page=2&fbclid=x" {
		t.Errorf("the backend was asked for %s", got)
	}
	s.AwaitHit("/?page=2")
	s.Get("/?page=2").Hit()
	s.Get("/?page=2&utm_medium=post").Hit()
	s.Get("/?page=2&FBCLID=x").Miss()
	s.Get("/?utm_source=mail").Refused(reason.DroppedQuery).Body("4")
	s.AwaitHit("/").Body("5").Fetches(5)

	s.Do("PURGE", "/?page=2&fbclid=y", "").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/?page=2").Miss().Fetches(6)
}
