package restarts

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestQueuedPurgeSurvivesAChangeOfSettings(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*harness.Agent){
		"token":   func(agent *harness.Agent) { agent.Token = "new" },
		"address": func(agent *harness.Agent) { agent.Address = harness.FreeAddress() },
	} {
		t.Run(name, func(t *testing.T) {
			config := harness.Config{"queueDir": "off"}
			s := harness.Start(t, config, harness.AgentTCP("old"))
			storePage(s)
			s.Agent.Stop()
			edit(s, s.Traefik)

			change(s.Agent)
			s.Reconfigure(config)
			s.Agent.Start()
			s.Get("/page").Body("new").Fetches(2)
		})
	}
}

func TestQueuedPurgeSurvivesARestartOfTraefik(t *testing.T) {
	s := harness.Start(t, nil, harness.AgentTCP("old"))
	storePage(s)
	s.Backend.Counter("/kept", hour)
	s.Get("/kept").Miss()
	s.Agent.AwaitEntries(2)
	s.Agent.Stop()
	edit(s, s.Traefik)

	s.Agent.Token = "new"
	s.Traefik.Restart()
	s.Agent.Start()
	s.Get("/page").Body("new").Fetches(2)
	s.Get("/kept").Hit().Fetches(1)
	harness.Eventually(t, "the delivered queue is removed", func() bool {
		files, _ := filepath.Glob(filepath.Join(s.Traefik.Dir, "lscache-*", "*"))
		return len(files) == 0
	})
}

func TestQueueThatCannotBeSavedIsReportedAndKept(t *testing.T) {
	t.Parallel()
	file := filepath.Join(harness.TempDir(t), "file")
	harness.Must(t, os.WriteFile(file, nil, 0o600))
	s := harness.Start(t, harness.Config{"queueDir": filepath.Join(file, "queue")}, harness.OwnProcess(), harness.Serial())
	storePage(s)
	s.Agent.Stop()
	edit(s, s.Traefik)
	s.Traefik.AwaitLog("are lost if Traefik stops")
	s.Agent.Start()
	s.Get("/page").Body("new").Fetches(2)
}
