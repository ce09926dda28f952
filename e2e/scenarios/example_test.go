package scenarios

import (
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestPageIsCachedUntilEditedOrExpired(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/post", "first draft", harness.Public, "X-LiteSpeed-Tag: post-1")
		s.Get("/post").Miss().LiteSpeed("miss").Body("first draft").Fetches(1)
		s.Get("/post").Hit().LiteSpeed("hit,public").Body("first draft").Fetches(1)

		s.Backend.Page("/post", "second draft", harness.Public, "X-LiteSpeed-Tag: post-1")
		s.Backend.Page("/edit", "saved", "X-LiteSpeed-Purge: post-1")
		s.Post("/edit", "text=second+draft").Body("saved").Lacks("X-LiteSpeed-Purge")
		s.Get("/post").Miss().Body("second draft").Fetches(2)

		s.Advance(9 * time.Minute)
		s.Get("/post").Hit().Fetches(2)
		s.Advance(time.Minute)
		s.Get("/post").Miss().Fetches(3)
	})
}
