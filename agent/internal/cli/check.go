package cli

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
)

func checkCommand() *cobra.Command {
	var (
		site   siteFlags
		strict bool
	)
	command := &cobra.Command{
		Use:   "check URL",
		Short: "Say whether a page is cached, and if not, why",
		Long: `Request a page twice, as a browser with no cookies would, and say whether it was cached.
If it was not, say why and which setting changes that, and exit with 4.
Warn if the plugin cannot reach its agent or read its store. This command needs no access to the agent.`,
		Example: `  lscache check https://example.com/post/
  lscache check https://example.com/ -H 'Cookie: session=abc' -H mobile
  lscache check https://example.com/ --connect-to 127.0.0.1:443 --insecure`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	command.Flags().BoolVar(&strict, "strict", false, "exit with 1 on a warning about the agent or its store")
	out := newOutput(command)
	site.register(command.Flags())
	ignoreAgent(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		target, err := visit.ParseTyped(args[0])
		if err != nil {
			return usagef("%.200q: %w", args[0], err)
		}
		client, err := site.client()
		if err != nil {
			return err
		}
		defer client.Close()
		finding, err := client.Check(command.Context(), target)
		if err != nil {
			return err
		}
		err = out.result(finding, func() { printFinding(out, finding) })
		switch {
		case err == nil && !finding.Cached:
			return exitCode(exitNotCached)
		case err == nil && strict && len(finding.Warnings) > 0:
			return exitCode(exitFailed)
		}
		return err
	}
	return command
}

func printFinding(out *output, f *visit.Finding) {
	verdict := "Cached"
	if !f.Cached {
		verdict = "Not cached"
	}
	out.line("%s: %s", verdict, f.URL)
	out.line("%s", f.Why)
	if f.Fix != "" {
		out.line("To change that: %s", f.Fix)
	}
	if f.TTL != nil {
		out.line("It is fresh for %s more.", span(*f.TTL))
	}
	for _, warning := range f.Warnings {
		out.line("Warning: %s", warning)
	}
	for _, note := range f.Notes {
		out.line("%s", note)
	}
	if f.SiteRules != nil {
		out.line("The rules in force, with those of the site's .htaccess:")
	}
	for _, rule := range f.SiteRules {
		out.line("  %s", rule)
	}
	out.row()
	for i, reply := range f.Requests {
		out.row(fmt.Sprintf("  Request %d", i+1), strconv.Itoa(reply.Status), outcomeInWords(reply.Outcome),
			fmt.Sprintf("%.1f ms", reply.Milliseconds), size(reply.Bytes))
	}
	if len(f.Headers) > 0 {
		out.row()
	}
	for _, name := range slices.Sorted(maps.Keys(f.Headers)) {
		out.line("  %s: %s", name, f.Headers[name])
	}
}

func outcomeInWords(outcome explain.Outcome) string {
	words := map[string]string{
		explain.Hit: "hit", explain.Revalidated: "revalidated", explain.Stored: "miss, stored",
		explain.NotStored: "not stored", explain.NoCache: "no cache on the way",
	}[outcome.Result]
	if outcome.Detail != "" {
		words += " (" + outcome.Detail + ")"
	}
	return words
}
