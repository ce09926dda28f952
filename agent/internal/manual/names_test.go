package main

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/admin"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/cli"
)

var (
	metricName = regexp.MustCompile("`(lscache_[a-z_]+)[`{]")
	// commandLine finds a command at the start of a line, of a code span, or after a prompt, with its arguments.
	commandLine = regexp.MustCompile("(?m)(?:^ *|`|\\$ |sudo )lscache ([a-z]+)((?: [^`#|\n]*)?)")
	flagName    = regexp.MustCompile(` --([a-z-]+)`)
)

// eachPage calls check for the README and each page of the manual.
func eachPage(t *testing.T, check func(name, text string)) {
	t.Helper()
	pages, err := fs.Glob(os.DirFS(root), "docs/*/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatal("found no pages:", err)
	}
	for _, name := range append(pages, "README.md") {
		text, err := fs.ReadFile(os.DirFS(root), name)
		if err != nil {
			t.Fatal(err)
		}
		check(name, string(text))
	}
}

func TestTheManualUsesRealCommandsAndFlags(t *testing.T) {
	commands, checked := map[string]*cobra.Command{"completion": {}}, 0
	for _, command := range cli.Commands() {
		command.InitDefaultHelpFlag()
		commands[command.Name()] = command
	}
	eachPage(t, func(name, text string) {
		for _, line := range commandLine.FindAllStringSubmatch(strings.ReplaceAll(text, "\\\n", ""), -1) {
			command := commands[line[1]]
			if command == nil {
				t.Errorf("%s: there is no command %s", name, line[1])
				continue
			}
			for _, flag := range flagName.FindAllStringSubmatch(line[2], -1) {
				if checked++; command.Flags().Lookup(flag[1]) == nil {
					t.Errorf("%s: %s has no flag --%s", name, line[1], flag[1])
				}
			}
		}
	})
	if checked == 0 {
		t.Error("found no flag")
	}
}

func TestTheAlertsUseRealMetrics(t *testing.T) {
	guide, err := fs.ReadFile(os.DirFS(root), "docs/guides/monitoring.md")
	used := metricName.FindAllStringSubmatch(string(guide), -1)
	if len(used) == 0 {
		t.Fatal("found no metric:", err)
	}
	for _, name := range used {
		if !slices.ContainsFunc(admin.Metrics, func(m admin.Metric) bool { return m.Name == name[1] }) {
			t.Errorf("there is no metric %s", name[1])
		}
	}
}
