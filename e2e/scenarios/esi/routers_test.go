package esi

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestTwoRoutersKeepTheirCopiesOfAFragment(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("*", `<esi:include src="/menu"/>`, "X-LiteSpeed-Cache-Control: public,max-age=600,esi=on")
		s.Backend.Counter("/menu", harness.Public)
		for range 3 {
			s.Get("/first").Body("1")
			s.Get("/second").Body("2")
		}
		s.Backend.Fetches("/menu", 2)
	}, harness.Route("Path(`/second`)", "cache"), harness.Route("Path(`/first`)", "cache"))
}
