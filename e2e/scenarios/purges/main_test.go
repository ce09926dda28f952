// Package purges tests that a purge reaches what its sender meant, or says that it has not.
package purges

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const fresh = "Cache-Control: public, max-age=600"

// store caches a page, and returns a function that asserts whether the page is still served. A page
// that has gone is stored again by that.
func store(t *testing.T, s *harness.Scenario, target string, headers ...string) func(kept bool) {
	t.Helper()
	s.Get(target, headers...).Miss()
	check := func(kept bool) {
		t.Helper()
		before := s.Backend.Count("*")
		if reply := s.In(t).Get(target, headers...); kept {
			reply.Hit().TotalFetches(before)
		} else {
			reply.Miss().TotalFetches(before + 1)
		}
	}
	check(kept)
	return check
}

const kept, gone = true, false
