package manager

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestEnableAndDisableReachEveryTraefik(t *testing.T) {
	s := start(t, settings(), harness.Traefiks(2))
	other := s.Traefiks[1]
	other.Get("/imgs/test.jpg").Miss()
	other.Get("/css/site.css").Miss()

	change(s.Client, "name: r1", "state: disable").Status(http.StatusOK).Contains("rule.r1:", "state=off").Omits("r2")
	other.Get("/imgs/test.jpg").Refused(reason.NoLifetime).Body("2")
	other.Get("/css/site.css").Hit()

	change(s.Client, "name: cache", "state: disable").Status(http.StatusOK)
	other.Get("/css/site.css").Refused(reason.NoLifetime).Body("2")
	other.Post("/kv/a", "value").Fetches(1)

	change(s.Client, "name: *", "state: enable").Status(http.StatusOK).Omits("state=off")
	other.Get("/imgs/test.jpg").Hit().Body("1").Fetches(2)
	other.Post("/kv/a", "value").Status(http.StatusOK).Fetches(1)
}

func TestNewTTLAppliesToNewEntries(t *testing.T) {
	config := settings()
	config["rules"] = append(config["rules"].([]harness.Config), harness.Config{"name": "spare", "enabled": false, "ttl": 1})
	s := start(t, config)
	s.Backend.Counter("/spare")
	s.Get("/imgs/test.jpg").Miss()
	s.Get("/spare").Refused(reason.NoLifetime)

	change(s.Client, "name: r1", "ttl: 0").Status(http.StatusOK).Contains("ttl=0")
	change(s.Client, "name: r2", "ttl: 2h").Status(http.StatusOK).Contains("ttl=7200")
	change(s.Client, "name: spare", "ttl: 0", "state: enabled").Status(http.StatusOK).Contains("state=on", "ttl=0")
	for _, path := range []string{"/imgs/logo.png", "/css/site.css", "/spare"} {
		s.Get(path).Miss()
	}
	s.Advance(90 * time.Minute)
	s.Get("/imgs/test.jpg").Miss().Fetches(2)
	s.Get("/css/site.css").Hit()
	s.Advance(time.Hour)
	s.Get("/css/site.css").Miss().Fetches(2)
	s.Get("/imgs/logo.png").Hit().Fetches(1)
	s.Get("/spare").Hit().Fetches(2)

	change(s.Client, "name: r1", "ttl: default").Status(http.StatusOK).Contains("ttl=3600")
}

// awaitAgent waits until the plugin, and not only the agent, knows that they are attached.
func awaitAgent(t *testing.T, s *harness.Scenario) {
	t.Helper()
	harness.Eventually(t, "the plugin is attached", func() bool { return figures(t, s.Client)["store.disk.cache.loaded"] == "yes" })
}

func TestChangesOutliveReloadsAndRestarts(t *testing.T) {
	s := start(t, settings())
	change(s.Client, "name: r1", "state: disable").Status(http.StatusOK)
	change(s.Client, "name: r1", "ttl: 5").Status(http.StatusOK)

	edited := settings()
	edited["minUses"], edited["agentTimeout"] = 1, "21s"
	for i, event := range []func(){s.Reload, func() { s.Reconfigure(edited) }, s.Agent.Restart, s.Traefik.Restart} {
		event()
		awaitAgent(t, s)
		s.Get("/imgs/test.jpg").Refused(reason.NoLifetime).Fetches(i + 1)
		s.Get(api).Contains("state=off memory=on  disk=on    ttl=5\n")
	}
}

func TestChangesHoldWithoutAnAgent(t *testing.T) {
	s := start(t, settings(), harness.MemoryOnly())
	change(s.Client, "name: r1", "state: disable").Status(http.StatusOK)
	edited := settings()
	edited["memory"] = "8m"
	s.Reconfigure(edited)
	s.Get("/imgs/test.jpg").Refused(reason.NoLifetime)
	s.Get("/css/site.css").Miss().TotalFetches(2)
}

func TestWithTheAgentAway(t *testing.T) {
	s := start(t, settings())
	s.Get("/page").Miss()
	s.Agent.Kill()

	change(s.Client, "name: r1", "state: disable").Status(http.StatusServiceUnavailable)
	purge(s.Client, "name: store").Status(http.StatusServiceUnavailable)
	s.Get(api).Status(http.StatusOK).Contains("store.disk.cache.loaded:        no").Omits("state=off")
	purge(s.Client, "path: /page").Status(http.StatusOK)

	s.Agent.Start()
	awaitAgent(t, s)
	s.Get("/page").Miss().Body("2")
}
