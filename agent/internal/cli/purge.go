package cli

import (
	"github.com/spf13/cobra"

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
narrow them, or alone remove all that they cover. "lscache ls" takes the same flags.`,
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
		selectors, err := selection.selectors(args)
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
		reply, err := client.Purge(command.Context(), &pb.PurgeRequest{Selectors: selectors, Source: "cli"})
		if err != nil {
			return err
		}
		return out.result(map[string]any{"purged": reply.GetCount(), "stale": selection.Stale}, func() {
			entries := counted(reply.GetCount(), "entry", "entries")
			switch {
			case reply.GetCount() == 0 && !all:
				out.line(`Purged %s: nothing matched. "lscache ls" shows what is stored.`, entries)
			case selection.Stale:
				out.line("Marked %s stale.", entries)
			default:
				out.line("Purged %s.", entries)
			}
		})
	}
	return command
}
