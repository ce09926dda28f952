package harness

import (
	"os"
	"path/filepath"
)

// Setting returns what the middleware "cache" is configured with, or nil.
func (s *Scenario) Setting(name string) any { return s.setup.caches["cache"][name] }

// RuleChanges returns the file in which the agent keeps rule changes and the digests of settings, or "".
func (a *Agent) RuleChanges() string {
	data, _ := os.ReadFile(filepath.Join(a.Store, "rules"))
	return string(data)
}
