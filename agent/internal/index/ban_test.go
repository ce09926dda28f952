package index

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func TestABanOnASlowDiskPurgesWhatItHadNoTimeFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		x := New()
		for n := range 20 {
			x.Insert(numbered(n+1, purge.Subject{Site: fmt.Sprint("site", n%2), Key: fmt.Sprint(n), URL: "/"}))
		}
		ban := &purge.Selector{Kind: purge.KindBan, Value: "tags ~ other", Site: "site0"}
		if err := ban.Compile(); err != nil {
			t.Fatal(err)
		}
		plan := x.PlanReading([]*purge.Selector{ban}, func(Place) ([]string, string, bool) {
			time.Sleep(2 * time.Second)
			return []string{"a"}, "", true
		})
		if purged := x.Apply(plan); purged != 7 {
			t.Errorf("%d of the site's 10 entries were purged, want all but the 3 that were read", purged)
		}
	})
}
