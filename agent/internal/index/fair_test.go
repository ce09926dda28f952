package index

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// crowded is an index with room for 1,000 entries of one size.
type crowded struct {
	*Index
	count int
}

func (c *crowded) visit(site string, hits int64) {
	for c.Len() >= 1000 {
		c.Remove(c.Victim())
		c.Tidy()
	}
	c.count++
	item := numbered(c.count, purge.Subject{Site: site, Key: fmt.Sprint(c.count)})
	item.Cost = 4096
	c.Use(c.Insert(item), hits, 0)
}

func TestWhatAFloodLeavesOfAnotherSite(t *testing.T) {
	oneSite := func(int) string { return "flood" }
	for name, test := range map[string]struct {
		pages, hits int64
		flooder     func(int) string
		floodHits   int64
		wantLeft    int64
	}{
		"pages that are hit twice":    {150, 3, oneSite, 1, 150},
		"a site that was only warmed": {400, 0, oneSite, 1, 400},
		"a site past its share":       {900, 1, oneSite, 3, 490},
		"a crawler":                   {850, 1, oneSite, 0, 850},
		"a crawler on ten sites":      {850, 1, func(i int) string { return fmt.Sprint(i % 10) }, 0, 850},
		"a scan of host names":        {850, 1, func(i int) string { return fmt.Sprint(i) }, 0, 800},
		"four busy neighbours":        {120, 1, func(i int) string { return fmt.Sprint(i % 4) }, 3, 120},
	} {
		c := &crowded{Index: New()}
		for range test.pages {
			c.visit("quiet", test.hits)
		}
		for i := range 10_000 {
			c.visit(test.flooder(i), test.floodHits)
		}
		if left, _ := c.UsageOf("quiet"); left < test.wantLeft {
			t.Errorf("%s: %d of %d pages are left, want %d", name, left, test.pages, test.wantLeft)
		}
	}
}

func TestFloodOfHostNamesLeavesPopularPages(t *testing.T) {
	c := &crowded{Index: New()}
	for range 400 {
		c.visit("busy", 3)
	}
	for i := range 10_000 {
		if slot := c.Find(fmt.Sprint(1+i%400), ""); slot != 0 {
			c.Use(slot, 1, 0)
		}
		c.visit(fmt.Sprint(i), 1)
	}
	if left, _ := c.UsageOf("busy"); left != 400 {
		t.Errorf("%d of 400 pages are left", left)
	}
}

func TestSitesAddUpAndLeaveNothingBehind(t *testing.T) {
	r, c := rand.New(rand.NewPCG(7, 8)), &crowded{Index: New()}
	c.AddWriting("3", 500_000)
	for range 5000 {
		c.visit(fmt.Sprint(r.IntN(1+r.IntN(200))), r.Int64N(3))
	}
	var sum Load
	for _, name := range c.Sites() {
		load := c.LoadOf(name)
		sum = Load{sum.Total + load.Total, sum.Hit + load.Hit, sum.Writing + load.Writing}
	}
	if sum != c.Load() {
		t.Errorf("the sites add up to %+v of %+v", sum, c.Load())
	}
	for slot := c.Victim(); slot != 0; slot = c.Victim() {
		c.Remove(slot)
	}
	if c.AddWriting("3", -500_000); c.Load() != (Load{}) || len(c.Sites()) > 0 {
		t.Errorf("an empty index has the load %+v and the sites %q", c.Load(), c.Sites())
	}
}

func TestSlicesProveThemselvesAtTheThirdRequest(t *testing.T) {
	for _, together := range []bool{false, true} {
		c := &crowded{Index: New()}
		for range 800 {
			c.visit("site", 1)
		}
		request := func(slice int) {
			key := fmt.Sprint("slice", slice)
			if slot := c.Find(key, ""); slot != 0 {
				c.Use(slot, 1, 0)
				return
			}
			item := numbered(1000+slice, purge.Subject{Site: "site", Key: key})
			for item.Part, item.Cost = true, 50*4096; c.Cost()+item.Cost > 1000*4096; c.Tidy() {
				c.Remove(c.Victim())
			}
			c.Insert(item)
		}
		for i := range 2 * 60 {
			if together {
				request(i / 2)
			} else {
				request(i % 60)
			}
		}
		if pages, _ := c.UsageOf("site"); pages != 800 {
			t.Errorf("together %v: two downloads left %d of 800 pages", together, pages)
		}
		request(59)
		if hit := c.Load().Hit; hit != 850*4096 {
			t.Errorf("together %v: %d bytes count as hit after a third request", together, hit)
		}
	}
}
