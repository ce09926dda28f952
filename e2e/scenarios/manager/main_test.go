// Package manager has a scenario for each call of the manager API.
package manager

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const api = "/nuster"

var paths = []string{"/imgs/test.jpg", "/imgs/logo.png", "/css/site.css", "/page"}

func settings() harness.Config {
	return harness.Config{"manager": harness.Config{"path": api}, "rules": []harness.Config{
		{"name": "r1", "if": "PathPrefix(`/imgs/`)", "ttl": "1h"},
		{"name": "r2", "if": "PathPrefix(`/css/`)", "ttl": "1h"},
		{"name": "store", "if": "PathPrefix(`/kv/`)", "kv": true},
	}}
}

// start gives the backend two images and a style sheet for the rules, and a page that is cacheable by itself.
func start(t *testing.T, config harness.Config, options ...harness.Option) *harness.Scenario {
	t.Helper()
	s := harness.Start(t, config, options...)
	for _, path := range paths {
		s.Backend.Counter(path)
	}
	s.Backend.Counter("/page", harness.Public)
	return s
}

func purge(c *harness.Client, headers ...string) *harness.Reply {
	return c.Do(http.MethodDelete, api, "", headers...)
}

func change(c *harness.Client, headers ...string) *harness.Reply {
	return c.Post(api, "", headers...)
}
