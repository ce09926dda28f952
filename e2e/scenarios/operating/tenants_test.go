package operating

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestLimitedTailIsNotCrowdedOutByAnotherSite(t *testing.T) {
	const token, own = "token-of-the-customer", 5
	access := filepath.Join(t.TempDir(), "access")
	harness.Must(t, os.WriteFile(access, []byte(token+" read quiet.test second.test\n"), 0o600))
	s := harness.Start(t, nil, harness.AgentTCP("token-of-the-agent"), harness.AgentFlags("--access-file", access))
	s.Backend.Page("*", "page", harness.Public)
	shown := harness.Run(t, exec.Command(s.Agent.Program, "tail", "--agent", s.Agent.Address, "--token", token)).Log
	harness.Eventually(t, "tail shows requests", func() bool {
		s.Get("/ready", "Host: second.test")
		return strings.Contains(shown(), "/ready")
	})

	for range own {
		// A plugin shows a follower 200 requests a second.
		for range 300 {
			s.Get("/page", "Host: busy.test")
		}
		s.Get("/page", "Host: quiet.test")
	}
	s.Get("/last", "Host: quiet.test").TotalFetches(4)
	text := awaitOutput(t, shown, "/last")
	if strings.Count(text, "quiet.test/page") != own || strings.Contains(text, "busy.test") || strings.Contains(text, "left out") {
		t.Errorf("tail should show %d requests of quiet.test, and nothing of busy.test:\n%s", own, shown())
	}
}
