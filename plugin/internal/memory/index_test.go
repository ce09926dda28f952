package memory

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func fillSite(tier *Tier, site string, pages int, backed bool) {
	for i := 0; i < pages; i++ {
		e := page(fmt.Sprint("/", site, "/", backed, i), 1, backed, "all")
		e.Meta.Subject.Site = site
		e.Meta.Subject.Host = site
		Put(tier, e, true, 0)
	}
}

func TestLargePurgeOfOneSiteSparesTheOthers(t *testing.T) {
	for _, selector := range []*purge.Selector{
		{Site: "purged"}, {Host: "purged"}, {Site: "purged", Kind: purge.KindTag, Value: "all"}, {Kind: purge.KindPrefix, Value: "/purged/"},
	} {
		tier := limited(1<<30, 1<<20)
		fillSite(tier, "purged", maxCandidates+1, true)
		fillSite(tier, "other", 10, true)
		tier.Purge(selector, true)
		checkBooks(t, tier)
		if len(tier.posted("sother")) != 10 || len(tier.Entries) != 10 {
			t.Errorf("%+v leaves %d entries, want the other site's 10", selector, len(tier.Entries))
		}
	}
}

func TestCostlyBatchOfPatternsDropsOnlyWhatTheAgentHasOfItsSite(t *testing.T) {
	const pages = 300
	for patterns, want := range map[int]int{2: 2*pages + 1, maxComparisons / pages * 2: pages + 1} {
		tier := limited(1<<30, 1<<20)
		fillSite(tier, "purged", pages, true)
		fillSite(tier, "purged", 1, false)
		fillSite(tier, "other", pages, true)
		var selectors []*purge.Selector
		for i := 0; i < patterns; i++ {
			selectors = append(selectors, &purge.Selector{Site: "purged", Kind: purge.KindPrefix, Value: fmt.Sprint("/gone", i)})
		}
		tier.Lighten(selectors, "cache")
		if len(tier.Entries) != want || len(tier.posted("sother")) != pages {
			t.Errorf("%d patterns leave %d entries, want %d", patterns, len(tier.Entries), want)
		}
	}
}
