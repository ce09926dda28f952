package purges

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestRoutersThatDifferOnlyByAddPrefixShareNothing(t *testing.T) {
	for name, config := range map[string]harness.Config{
		"default key": nil, "a rule's key": {"rules": []harness.Config{{"name": "all", "key": "host.path"}}},
	} {
		t.Run(name, func(t *testing.T) {
			other := harness.NewBackend(t)
			s := harness.Start(t, config, harness.Neighbour("add", rewrites["add"]),
				harness.Chain("add", "cache"), harness.RouteTo("PathPrefix(`/v2/`)", other, "cache"))
			s.Backend.Page("*", "behind addPrefix", fresh)
			other.Page("*", "the other router", fresh)
			for round := range 3 {
				s.Get("/about").Body("behind addPrefix")
				s.Get("/v2/about").Body("the other router")
				if round == 1 {
					s.Traefik.Restart()
				}
			}
			s.Backend.Fetches("/v2/about", 1)
			other.Fetches("/v2/about", 1)
		})
	}
}

func TestAFragmentBehindAddPrefixHasThePublicNameToo(t *testing.T) {
	s := harness.Start(t, nil, harness.Neighbour("add", rewrites["add"]), harness.Chain("add", "cache"))
	s.Backend.Page("/v2/page", `<esi:include src="/v2/box"/>`, "X-LiteSpeed-Cache-Control: public,max-age=600,esi=on")
	s.Backend.Counter("/v2/box", harness.Public)
	s.Get("/page").Body("1")
	s.Get("/box").Hit().Body("1")
	s.Do("PURGE", "/box", "").Status(http.StatusOK)
	s.Get("/page").Body("2")
	s.Backend.Fetches("/v2/box", 2)
}

func TestShopwaresClearCacheEmptiesTheSite(t *testing.T) {
	s := harness.Start(t, harness.Config{"preset": "shopware"})
	s.Backend.Counter("*", "Cache-Control: public, s-maxage=600", "xkey: product-1")
	page := store(t, s, "/product")
	s.Do("BAN", "/", "", "Host: traefik").Status(http.StatusOK).TotalFetches(1)
	page(gone)
}
