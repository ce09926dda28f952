package lease

import (
	"fmt"
	"os"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

func TestPurgesWithoutAnAgentStayBoundedAndOutliveTheProcess(t *testing.T) {
	for name, siteOf := range map[string]func(int) string{
		"one site":   func(int) string { return "a.test" },
		"many sites": func(i int) string { return fmt.Sprint(i, ".test") },
	} {
		dir, count := t.TempDir(), 5*replayBatch
		for i := 0; i < count; i++ {
			KeepForAgent(name, dir, []*purge.Selector{{Kind: purge.KindURL, Value: fmt.Sprint("/", i), Site: siteOf(i)}})
		}
		delete(keptFor, name)
		var delivered []*purge.Selector
		DeliverKept(name, dir, func(selectors []*purge.Selector) { delivered = selectors })
		if len(delivered) != 1 || delivered[0].Matches(&purge.Subject{Middleware: "other", Site: "other.test"}) {
			t.Fatalf("%s: %d selectors, or one that reaches too far", name, len(delivered))
		}
		for i := 0; i < count; i++ {
			if !delivered[0].Matches(&purge.Subject{Middleware: name, Site: siteOf(i), URL: fmt.Sprint("/", i)}) {
				t.Fatalf("%s: purge %d is lost", name, i)
			}
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("%s: %s is left", name, left[0].Name())
		}
	}
}
