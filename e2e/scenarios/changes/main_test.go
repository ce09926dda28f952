// Package changes holds the rule that a change of settings costs only the entries that it affects.
package changes

import (
	"maps"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const anHour = "Cache-Control: max-age=3600"

func TestMain(m *testing.M) { harness.Main(m) }

// change replaces the settings, but keeps the scenario in its tier.
func change(s *harness.Scenario, config harness.Config) {
	all := harness.Config{"memory": s.Setting("memory")}
	maps.Copy(all, config)
	s.Reconfigure(all)
}

// restartWith starts Traefik with other settings, once the agent has the record of the present ones.
// The Traefik that is stopped gets no request under them, so only the agent can tell the new one what has changed.
func restartWith(t *testing.T, s *harness.Scenario, config harness.Config) {
	t.Helper()
	harness.Eventually(t, "the agent knows the settings", func() bool { return strings.Contains(s.Agent.RuleChanges(), "*version") })
	s.Reconfigure(config)
	s.Traefik.Restart()
}

// awaitNotice waits until the list of purges, which the dashboard shows, names a setting.
func awaitNotice(t *testing.T, s *harness.Scenario, setting string) {
	t.Helper()
	harness.Eventually(t, "a purge names "+setting, func() bool {
		recent, err := s.Agent.Admin.RecentPurges(s.Agent.Context(), &pb.RecentPurgesRequest{})
		harness.Must(t, err)
		for _, record := range recent.Purges {
			if record.Purge.Source == "settings" && strings.Contains(record.Purge.Sender, setting) {
				return true
			}
		}
		return false
	})
}
