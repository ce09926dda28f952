// Package rules has a scenario for each option of a rule, and for the way from memory to disk and back.
package rules

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

// start runs the rules, with a backend that numbers its answers to each of the paths.
func start(t *testing.T, rules []harness.Config, paths []string, options ...harness.Option) *harness.Scenario {
	t.Helper()
	s := harness.Start(t, harness.Config{"rules": rules}, options...)
	for _, path := range paths {
		s.Backend.Counter(path)
	}
	return s
}

// under returns a rule for the paths that start with /name.
func under(name string, options harness.Config) harness.Config {
	options["name"], options["if"] = name, "PathPrefix(`/"+name+"`)"
	return options
}
