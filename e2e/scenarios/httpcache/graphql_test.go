package httpcache

import (
	"net/url"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestGraphQLMutationAlwaysReachesTheBackend(t *testing.T) {
	const asJSON = "Content-Type: application/json"
	s := harness.Start(t, harness.Config{
		"methods": []string{"GET", "HEAD", "POST"},
		"rules":   []harness.Config{{"if": "Path(`/graphql`)", "ttl": "10m"}},
	})
	s.Backend.Counter("/graphql", asJSON)
	s.Post("/graphql", `{"query":"{ gene { mutation } }"}`, asJSON).Miss()
	s.Post("/graphql", `{"query":"{ gene { mutation } }"}`, asJSON).Hit().Fetches(1)

	for _, body := range []string{
		`{"query":"mutation { like }"}`,
		`[{"query":"{ a }"},{"query":"# two\nmutation Like { like }"}]`,
		`{"extensions":{"persistedQuery":{"sha256Hash":"ab"}}}`,
	} {
		before := s.Backend.Count("/graphql")
		s.Post("/graphql", body, asJSON).Refused("mutation")
		s.Post("/graphql", body, asJSON).Refused("mutation").Fetches(before + 2)
		if got := s.Backend.Last("/graphql").Body(); got != body {
			t.Errorf("the backend got %q, want %q", got, body)
		}
	}

	// This path has no rule, so its requests take the shortest way that there is.
	s.Backend.Counter("/api", fresh)
	for _, path := range []string{"/graphql", "/api"} {
		before, target := s.Backend.Count(path), path+"?query="+url.QueryEscape("mutation { like }")
		s.Get(target).Refused("mutation")
		s.Get(target).Refused("mutation").Fetches(before + 2)
		s.Get(path + "?query=%7Ba%7D").Miss()
		s.Get(path + "?query=%7Ba%7D").Hit().Fetches(before + 3)
	}
}
