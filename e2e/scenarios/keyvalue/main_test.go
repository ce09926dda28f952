// Package keyvalue has the scenarios of the key-value store.
package keyvalue

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// startAgent returns once every Traefik reaches the store again.
func startAgent(t *testing.T, s *harness.Scenario) {
	t.Helper()
	s.Agent.Start()
	awaitStore(t, s)
}

func awaitStore(t *testing.T, s *harness.Scenario) {
	t.Helper()
	for _, traefik := range s.Traefiks {
		harness.Eventually(t, "the store answers", func() bool { return traefik.Get("/absent").Code == http.StatusNotFound })
	}
}

// store makes every path a key.
func store() harness.Config {
	return harness.Config{"rules": []harness.Config{{"name": "store", "kv": true}}}
}
