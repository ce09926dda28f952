package cli

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/validate"
)

func validateCommand() *cobra.Command {
	var strict bool
	var against []string
	command := &cobra.Command{
		Use:   "validate FILE...",
		Short: "Check the middleware's settings before Traefik loads them",
		Long: `Check the middleware's settings with the plugin's own parser, and warn of what is valid but risky:
settings that can share a private page or have no effect, rules that others hide, and unsafe chains.

It reads Traefik's dynamic configuration in YAML or TOML, Compose files and Kubernetes manifests.
Give all the files of one Traefik together, a folder of them, or - for standard input. No agent is needed.

With --against, it also says what the change from those files to these does to the stored entries.
Each setting that costs entries is a warning, so --strict fails on it.`,
		Example: `  lscache validate /etc/traefik/dynamic.yml
  lscache validate compose.yaml
  lscache validate --against dynamic.yml dynamic.new.yml
  kubectl kustomize . | lscache validate --strict -`,
		Args: cobra.MinimumNArgs(1),
	}
	command.Flags().BoolVar(&strict, "strict", false, "fail on warnings too")
	command.Flags().StringArrayVar(&against, "against", nil, "the `file` or folder that is in use now, to compare with; can be repeated")
	out := newOutput(command)
	ignoreAgent(command.Flags())
	command.RunE = func(_ *cobra.Command, paths []string) error {
		set, err := readSet(paths, command.InOrStdin())
		if err != nil {
			return err
		}
		old, err := readSet(against, command.InOrStdin())
		if err != nil {
			return err
		}
		if against != nil && !set.Against(old) {
			return usageError{errors.New("--against: found no lscache middleware in " + strings.Join(against, ", ") + "; lscache validate on it may say why")}
		}
		report := set.Check()
		err = out.result(report, func() { printReport(out, report) })
		switch {
		case err != nil:
			return err
		case report.Count(validate.Error) > 0 || (strict && report.Count(validate.Warning) > 0):
			return exitCode(exitFailed)
		case len(report.Middlewares) == 0:
			return errors.New("found no lscache middleware in " + strings.Join(paths, ", ") + "; give the file that has its settings")
		}
		return nil
	}
	return command
}

func readSet(paths []string, input io.Reader) (*validate.Set, error) {
	set := &validate.Set{Env: os.LookupEnv}
	for _, path := range paths {
		if path == "-" {
			set.Add("standard input", input)
		} else if err := addPath(set, path); err != nil {
			return nil, usageError{err}
		}
	}
	return set, nil
}

// addPath reads a file whatever its name, and of a folder the files that Traefik would read.
func addPath(set *validate.Set, root string) error {
	if info, err := os.Stat(root); err == nil && info.IsDir() {
		root += string(filepath.Separator) // so that a link to a folder is followed
	}
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), "."):
			return filepath.SkipDir
		case entry.IsDir() || (path != root && !validate.IsConfiguration(path)):
			return nil
		}
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		set.Add(path, file)
		return nil
	})
}

func printReport(out *output, report *validate.Report) {
	for _, finding := range report.Findings {
		where := finding.File
		if finding.Key != "" {
			where += ": " + finding.Key
		}
		out.line("%s: %s", finding.Level, where)
		out.line("  %s", finding.Message)
	}
	out.line("%s checked: %s, %s.", counted(len(report.Middlewares), "middleware", "middlewares"),
		counted(report.Count(validate.Error), "error", "errors"), counted(report.Count(validate.Warning), "warning", "warnings"))
}
