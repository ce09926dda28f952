package cli

import (
	"slices"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func purgeCommand() *cobra.Command {
	var (
		selection selectFlags
		agent     agentFlags
		all       bool
	)
	command := &cobra.Command{
		Use:   "purge [URL]...",
		Short: "Remove entries from the cache",
		Long: `Remove entries from the store and from every attached Traefik, and print how many.

URLs, tags, prefixes and patterns add up, and each can be repeated. --site, --middleware and --rule
narrow them, or alone remove all that they cover. "lscache ls" takes the same flags.

A URL can be the one that visitors see or the one that the backend gets, in any escaping. With a query,
it also purges that page with some of those parameters left out, since the cache may have dropped them.

The exit code is 1 if the agent is cut off from the other agents of its cluster. The purge then holds on
this agent, and waits on its disk for the others.`,
		Example: `  lscache purge https://example.com/post/
  lscache purge --site example.com --tag post-7,home
  lscache purge --prefix https://example.com/blog/ --stale
  lscache purge --regex '\.(css|js)$'
  lscache purge --site example.com
  lscache purge --all`,
	}
	selection.register(command)
	command.Flags().BoolVar(&all, "all", false, "every entry")
	command.Flags().BoolVar(&selection.Stale, "stale", false, "expire the entries but keep them, to be served while they are refreshed")
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		err := selection.read(args)
		switch {
		case err != nil:
			return err
		case all && selection.HasTargets():
			return usagef("--all cannot be combined with a URL, tag, prefix or pattern")
		case !all && !selection.HasTargets() && selection.Site+selection.Middleware+selection.Rule == "":
			return usagef("say what to purge: a URL, --tag, --prefix, --wildcard, --regex, --site or --all")
		}
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		selectors, unknowns, err := selection.resolve(command.Context(), client)
		if err != nil {
			return err
		}
		reply, err := client.Purge(command.Context(), &pb.PurgeRequest{Selectors: selectors, Source: "cli"})
		if err != nil {
			return err
		}
		return printPurge(out, reply, selection.Stale, all, unknowns)
	}
	return command
}

// printPurge fails on a name that is one slip from a known one. Any other may be a site that is yet to be visited.
// It also fails if the purge could not reach the other agents.
func printPurge(out *output, reply *pb.PurgeResponse, stale, all bool, unknowns []view.Unknown) error {
	count, caveats := reply.GetCount(), view.Caveats(reply)
	messages, slip := []string{}, false
	for _, unknown := range unknowns {
		messages, slip = append(messages, unknown.Message), slip || unknown.Slip
	}
	err := out.result(map[string]any{"purged": count, "stale": stale, "unknown": messages, "caveats": caveats}, func() {
		entries := counted(count, "entry", "entries")
		switch {
		case reply.GetUncounted():
			out.line("Purged.")
		case count == 0 && (!all || len(unknowns) > 0):
			out.line(`Purged %s: nothing matched. "lscache ls" shows what is stored.`, entries)
		case stale:
			out.line("Marked %s stale.", entries)
		default:
			out.line("Purged %s.", entries)
		}
		for _, message := range slices.Concat(messages, caveats) {
			out.line("%s", message)
		}
	})
	if err == nil && (slip && count == 0 || reply.GetCutOff()) {
		return exitCode(exitFailed)
	}
	return err
}
