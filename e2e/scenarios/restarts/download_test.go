package restarts

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	mb    = 1 << 20
	video = "Content-Type: video/mp4"
)

// The sockets between the agent and a client that has stopped reading hold much less than this.
var film = harness.Noise(1, 32*mb)

func TestDownloadGoesOnFromTheStoreAfterARestart(t *testing.T) {
	t.Parallel()
	for name, stored := range map[string]bool{"stored": true, "first": false} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil)
			s.Backend.Page("/film", film, hour, video)
			if stored {
				s.Get("/film").Miss()
			}
			download := s.Go("/film").Expect(film[:mb])
			s.Agent.AwaitEntries(1)
			s.Agent.Stop()
			s.Agent.Start()
			download.Wait().Body(film).Fetches(1)
		})
	}
}
