package cms

import (
	"errors"
	"os/exec"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestAuditReadsAcrossSlices(t *testing.T) {
	s := harness.Start(t, harness.Config{"sliceSize": "1k"})
	// The name lies across the second and third slice.
	s.Backend.File("/export.csv", strings.Repeat(".", 2043)+"Ann%20Tester"+strings.Repeat(".", 3000),
		"Cache-Control: max-age=600", `ETag: "1"`)
	s.Get("/export.csv", "Range: bytes=1024-3071").Status(206)
	harness.Eventually(t, "the audit finds the name", func() bool {
		output, err := exec.Command(s.Agent.Program, "audit", "--agent", s.Agent.Address, "--text", "ann tester").Output()
		var exit *exec.ExitError
		return errors.As(err, &exit) && exit.ExitCode() == 5 && strings.Contains(string(output), "site.test/export.csv")
	})
	s.Agent.CLI("audit", "--text", "Bob Tester")
}
