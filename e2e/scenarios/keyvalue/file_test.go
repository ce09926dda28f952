package keyvalue

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func valuesFile(s *harness.Scenario) string { return filepath.Join(s.Agent.Store, "kv", "values.db") }

func TestDamagedFileSparesTheCacheAndIsRestored(t *testing.T) {
	s := harness.Start(t, harness.Config{"memory": "0", "rules": []harness.Config{{"name": "store", "if": "PathPrefix(`/kv/`)", "kv": true}}})
	s.Backend.Counter("/page", harness.Public)
	s.Get("/page").Miss()
	s.Agent.AwaitEntries(1)
	large, backup := harness.Noise(1, 300_000), filepath.Join(s.Agent.Dir, "values.gz")
	s.Post("/kv/a", large, "Content-Type: image/png").Status(http.StatusOK)
	s.Agent.CLI("backup", backup)

	s.Agent.Stop()
	harness.Must(t, os.Truncate(valuesFile(s), 6000))
	s.Agent.Start()
	s.Get("/page").Hit().Fetches(1)
	s.Get("/kv/a").Status(http.StatusServiceUnavailable)
	s.Post("/kv/b", "x").Status(http.StatusServiceUnavailable)
	if stats := s.Agent.CLI("stats"); !strings.Contains(stats, "values.db cannot be opened") {
		t.Errorf("stats says:\n%s", stats)
	}

	s.Agent.CLI("restore", backup)
	s.Get("/kv/a").Body(large).Has("Content-Type: image/png").Fetches(0)
}

func TestWritesOutliveAReplacedFile(t *testing.T) {
	s := harness.Start(t, store())
	empty, err := os.ReadFile(valuesFile(s))
	harness.Must(t, err)
	s.Post("/before", "1").Status(http.StatusOK)
	harness.Must(t, os.WriteFile(valuesFile(s)+".tmp", empty, 0o600))
	harness.Must(t, os.Rename(valuesFile(s)+".tmp", valuesFile(s)))
	s.Post("/after", "2").Status(http.StatusOK)
	s.Agent.Kill()
	startAgent(t, s)
	s.Get("/before").Body("1")
	s.Get("/after").Body("2").Fetches(0)
}
