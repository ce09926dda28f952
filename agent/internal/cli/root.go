// Package cli is the command line of lscache.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/remote"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/version"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
)

// Exit codes.
const (
	exitFailed      = 1
	exitUsage       = 2
	exitUnreachable = 3
	exitNotCached   = 4
	exitFound       = 5
	exitInterrupted = 130
)

// exitCode ends a command that has already printed all there is to say.
type exitCode int

func (e exitCode) Error() string { return fmt.Sprintf("exit code %d", int(e)) }

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// Run runs one command line and returns its exit code.
func Run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := rootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	parsed := false
	root.PersistentPreRun = func(*cobra.Command, []string) { parsed = true }
	command, err := root.ExecuteContextC(ctx)
	var code exitCode
	switch {
	case err == nil:
		return 0
	case errors.As(err, &code):
		return int(code)
	case errors.Is(err, context.Canceled) && ctx.Err() != nil:
		return exitInterrupted
	case !parsed:
		// Only cobra's own messages have lines, such as its suggestions.
		fmt.Fprintf(stderr, "lscache: %s\n%s\n", plainLines(err.Error()), helpAdvice(command))
		return exitUsage
	}
	code, advice := classify(command, err)
	fmt.Fprintln(stderr, "lscache:", plain(err.Error()))
	if advice != "" {
		fmt.Fprintln(stderr, advice)
	}
	return int(code)
}

func classify(command *cobra.Command, err error) (exitCode, string) {
	var agent *remote.Unreachable
	var site *visit.Unreachable
	switch {
	case errors.As(err, &usageError{}):
		return exitUsage, helpAdvice(command)
	case errors.As(err, &agent):
		return exitUnreachable, agent.Advice
	case errors.As(err, &site):
		return exitUnreachable, "Check the URL. --connect-to asks Traefik at another address, and --insecure accepts its certificate."
	default:
		return exitFailed, ""
	}
}

func helpAdvice(command *cobra.Command) string {
	return fmt.Sprintf("Run %q for the flags and examples.", command.CommandPath()+" --help")
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use: "lscache",
		Long: `lscache is the agent of the LSCache plugin for Traefik, and the tool to operate it.

Exit codes: 0 done, 1 failed, 2 wrong command line, 3 agent or site unreachable, 4 not cached, 5 found by audit.`,
		Example: `  lscache check https://example.com/         # is it cached, and if not, why?
  lscache purge https://example.com/post/
  lscache warm https://example.com/sitemap.xml`,
		Version:       version.String(),
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), backupCommand(), restoreCommand(), statsCommand(), tailCommand(), listCommand(), purgeCommand(), checkCommand(), explainCommand(), auditCommand(), warmCommand(), validateCommand(), importCommand(), versionCommand())
	return root
}

func versionCommand() *cobra.Command {
	command := &cobra.Command{Use: "version", Short: "Print this program's version", Args: cobra.NoArgs}
	out := newOutput(command)
	command.RunE = func(*cobra.Command, []string) error {
		platform := runtime.GOOS + "/" + runtime.GOARCH
		return out.result(map[string]string{"version": version.String(), "go": runtime.Version(), "platform": platform}, func() {
			out.line("lscache %s (%s, %s)", version.String(), runtime.Version(), platform)
		})
	}
	return command
}
