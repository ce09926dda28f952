package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func statsCommand() *cobra.Command {
	var (
		agent      agentFlags
		middleware string
	)
	command := &cobra.Command{
		Use:   "stats",
		Short: "Show the hit ratio, the store's use and the reasons for misses",
		Example: `  lscache stats
  lscache stats --json | jq .hitRatio
  lscache stats --agent tls://cache.example.com:9181 --token-file token`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	command.Flags().StringVar(&middleware, "middleware", "", "count only the entries and requests of the middleware with this `name`")
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(*cobra.Command, []string) error {
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		reply, err := client.Stats(command.Context(), &pb.StatsRequest{Middleware: middleware})
		if err != nil {
			return err
		}
		stats := view.NewStats(reply)
		return out.result(stats, func() { printStats(out, &stats) })
	}
	return command
}

func printStats(out *output, s *view.Stats) {
	out.row("Agent", fmt.Sprintf("%s, up %s, %s attached",
		s.Version, span(int64(time.Since(s.StartedAt).Seconds())), counted(s.Plugins, "plugin", "plugins")))
	for _, plugin := range s.Attached {
		out.row("Plugin", plugin.String())
	}
	if s.Cluster != "" {
		out.row("Cluster", s.Cluster)
	}
	out.row("Store", usage(s.Store, "entry", "entries")+" in "+s.Dir)
	out.row("Memory", usage(s.Memory, "entry", "entries"))
	if s.KeyValue.Entries > 0 {
		out.row("Key-value", usage(s.KeyValue, "value", "values"))
	}
	r, tiers := s.Requests, s.HitsByTier
	out.row("Requests", humanize.Comma(r.Total)+breakdown(
		part{r.Hit, "hit"}, part{r.Stale, "stale"}, part{r.Revalidated, "revalidated"},
		part{r.Miss, "miss"}, part{r.Refused, "refused"}, part{r.Bypass, "bypass"}))
	if r.Total > 0 {
		out.row("Hit ratio", fmt.Sprintf("%.1f%%", 100*s.HitRatio)+breakdown(
			part{tiers["memory"], "from memory"}, part{tiers["disk"], "from disk"}, part{tiers["fill"], "from another's fetch"}))
		out.row("Served", size(s.BytesServed)+" from the cache")
	}
	gone := s.Removed
	out.row("Purges", humanize.Comma(s.Purges))
	out.row("Entries", humanize.Comma(s.Stored)+" stored"+breakdown(
		part{gone.Purged, "purged"}, part{gone.Evicted, "evicted"}, part{gone.Expired, "expired"},
		part{gone.Replaced, "replaced"}, part{gone.Damaged, "damaged"}))
	if len(s.Reasons) > 0 {
		out.row()
		out.row("WHY NOT A HIT", "REQUESTS", "EXAMPLE")
	}
	for _, reason := range s.Reasons {
		out.row(reason.Name, humanize.Comma(reason.Requests), reason.Example)
	}
	if s.Plugins == 0 {
		out.row()
		out.line("No plugin is attached. Set the middleware's `agent` to this agent's address.")
	}
}

func usage(u view.Usage, one, many string) string {
	return fmt.Sprintf("%s, %s of %s", counted(u.Entries, one, many), size(u.Bytes), size(u.MaxBytes))
}

type part struct {
	count int64
	name  string
}

// breakdown leaves out the parts that are zero.
func breakdown(parts ...part) string {
	var words []string
	for _, p := range parts {
		if p.count > 0 {
			words = append(words, humanize.Comma(p.count)+" "+p.name)
		}
	}
	if words == nil {
		return ""
	}
	return " (" + strings.Join(words, ", ") + ")"
}
