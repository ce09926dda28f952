package dialects

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestFailedIncludeLeavesAGapWhereVarnishWould(t *testing.T) {
	const page = `<nav><esi:include src="/menu"/></nav>` +
		`<esi:try><esi:attempt><esi:include src="/menu"/></esi:attempt><esi:except>spare</esi:except></esi:try>`
	for _, preset := range []string{"magento", "shopware", "symfony"} {
		t.Run(preset, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"preset": preset})
			s.Backend.Page("/home", page, fresh, `Surrogate-Control: content="ESI/1.0"`)
			s.Backend.Respond("/menu", http.StatusInternalServerError, "stack trace")
			s.Get("/home").Status(http.StatusOK).Body("<nav></nav>spare").Has("Cache-Control: private, no-store")

			s.Backend.Page("/menu", "menu", fresh)
			s.Get("/home").Hit().Body("<nav>menu</nav>menu").Fetches(1)
		})
	}
}

func TestShopsShareAPageAmongTheLinksThatTheirVarnishFilesDo(t *testing.T) {
	for preset, links := range map[string][]string{
		"magento":  {"mtm_campaign=a", "pk_campaign=a", "hsa_cam=1", "siteurl=a", "mkevt=1"},
		"shopware": {"pk_campaign=a", "piwik_kwd=a", "adid=1", "siteurl=a"},
	} {
		t.Run(preset, func(t *testing.T) {
			s := harness.Start(t, harness.Config{"preset": preset})
			s.Backend.Counter("/goods", fresh, "X-Magento-Tags: a")
			s.Get("/goods?a=1&b=2").Miss()
			for _, link := range links {
				s.Get("/goods?b=2&" + link + "&a=1").Hit().Fetches(1)
			}
			s.Get("/goods?a=1&b=2&p=2").Body("2").Fetches(2)
		})
	}
}
