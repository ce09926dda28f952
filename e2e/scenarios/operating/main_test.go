// Package operating tests what an operator uses: the commands, the metrics, the dashboard and the ways to install.
package operating

import (
	"errors"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// startWithAdmin returns a scenario and the address of its admin listener.
func startWithAdmin(t *testing.T, config harness.Config, flags ...string) (*harness.Scenario, string) {
	t.Helper()
	address := harness.FreeAddress()
	return harness.Start(t, config, harness.AgentFlags(append(flags, "--admin", address)...)), address
}

// expect runs a command and checks its exit code and some of its words.
func expect(t *testing.T, command *exec.Cmd, code int, words ...string) {
	t.Helper()
	output, err := command.CombinedOutput()
	if exit := (*exec.ExitError)(nil); err != nil && !errors.As(err, &exit) {
		t.Fatal(err)
	}
	got := command.ProcessState.ExitCode()
	if got != code || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(string(output), word) }) {
		t.Fatalf("%s: exit code %d, want %d and the words %q:\n%s", command, got, code, words, output)
	}
}

// visit is check or warm, with every connection going to the scenario's Traefik.
func visit(t *testing.T, s *harness.Scenario, args ...string) *exec.Cmd {
	return exec.CommandContext(t.Context(), s.Agent.Program, append(args, "--connect-to", s.Traefik.Address, "--timeout", "2m")...)
}
