package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

// A scenario can neither choose between a shortcut and the long way, nor read the memory tier's books.
func TestPackageTestsPassInterpreted(t *testing.T) {
	program, err := stack.Build("e2e/cmd/interpret", false)
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"engine", "memory"} {
		t.Run(name, func(t *testing.T) {
			output, err := exec.CommandContext(t.Context(), program, "plugin/internal/"+name, "-test.v").CombinedOutput()
			if err != nil || !strings.Contains(string(output), "--- PASS") {
				t.Errorf("%v\n%s", err, output)
			}
		})
	}
}
