package scenarios

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestPurgeAllOfALargeSiteSparesAnothersMemory(t *testing.T) {
	// A purge of more than 4,096 entries empties a tier that holds no other site.
	const pages, atOnce, other = 4200, 8, "Host: other.test"
	s := harness.Start(t, nil, harness.LongLease())
	s.Backend.Page("*", "page", harness.Public, "Content-Type: image/png")
	s.Backend.Page("/flush", "done", "X-LiteSpeed-Purge: *")
	for first := 0; first < pages; first += atOnce {
		var requests []*harness.Pending
		for page := first; page < first+atOnce; page++ {
			requests = append(requests, s.Go(fmt.Sprint("/", page)))
		}
		for _, request := range requests {
			request.Wait().Miss()
		}
	}
	s.Get("/kept", other).Miss()
	s.Get("/kept", other).Hit()

	s.Get("/flush").Status(200)
	s.Get("/kept", other).Hit().Detail("memory").Fetches(1)
	s.Get("/0").Miss().Fetches(2)
}
