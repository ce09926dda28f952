package cli

import (
	"fmt"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/remote"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func statsCommand() *cobra.Command {
	var (
		agent            agentFlags
		middleware, site string
	)
	command := &cobra.Command{
		Use:   "stats",
		Short: "Show the hit ratio, the store's use and the reasons for misses",
		Example: `  lscache stats
  lscache stats --site example.com
  lscache stats --json | jq .hitRatio
  lscache stats --agent tls://cache.example.com:9181 --token-file token`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	command.Flags().StringVar(&middleware, "middleware", "", "count only the entries and requests of the middleware with this `name`")
	command.Flags().Var(&single{value: &site}, "site", "show only this site's traffic and URLs")
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(*cobra.Command, []string) error {
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		stats, err := readStats(out, client, middleware, site)
		if err != nil {
			return err
		}
		return out.result(stats, func() {
			if site == "" {
				printStats(out, &stats.Stats)
			}
			if stats.Sites != nil {
				printSites(out, stats.Sites)
			}
			printWarnings(out, &stats.Stats)
		})
	}
	return command
}

// fullStats has no Sites from an older agent, or for a token that may not see them.
type fullStats struct {
	view.Stats
	*view.Sites
}

func readStats(out *output, client *remote.Agent, middleware, site string) (*fullStats, error) {
	ctx, names := out.command.Context(), &view.Known{}
	var err error
	if middleware+site != "" {
		if names, err = known(ctx, client); err != nil {
			return nil, err
		}
	}
	if middleware, err = names.Middleware(middleware); err == nil {
		site, err = names.Site(site)
	}
	if err != nil {
		return nil, usageError{err}
	}
	for _, unknown := range names.Unknowns(view.Selection{Middleware: middleware, Site: site}) {
		out.note("%s", unknown.Message)
	}
	reply, err := client.Stats(ctx, &pb.StatsRequest{Middleware: middleware})
	stats := &fullStats{Stats: view.NewStats(reply)}
	if err != nil {
		return stats, err
	}
	found, err := client.Sites(ctx, &pb.SitesRequest{Site: site, Middleware: middleware})
	if err == nil {
		sites := view.NewSites(found)
		stats.Sites = &sites
	} else if site == "" {
		err = remote.UnlessDeclined(err)
	}
	return stats, err
}

const shownSites = 10

func printSites(out *output, s *view.Sites) {
	table := func(rows int, heading ...string) {
		if rows > 0 {
			out.row()
			out.row(heading...)
		}
	}
	table(len(s.Sites), "SITE", "REQUESTS", "HIT RATIO", "ENTRIES", "SIZE", "BACKEND TIME", "SAVED")
	for _, site := range s.Sites[:min(len(s.Sites), shownSites)] {
		out.row(site.Name, humanize.Comma(site.Requests), fmt.Sprintf("%.1f%%", 100*site.HitRatio),
			humanize.Comma(site.Entries), size(site.Bytes), lasting(site.Backend.Spent), lasting(site.Backend.Saved))
	}
	if len(s.Sites) > shownSites {
		out.line("and %d more; --site shows one, and --json all", len(s.Sites)-shownSites)
	}
	table(len(s.Missed), "MOST MISSED", "REQUESTS", "BACKEND TIME", "LATEST REASON")
	for _, page := range s.Missed {
		out.row(page.Page, humanize.Comma(page.Requests), lasting(page.Seconds), page.Reason)
	}
	table(len(s.Splits), "MANY ENTRIES", "ENTRIES", "SPLIT BY")
	for _, split := range s.Splits {
		out.row(split.Page, humanize.Comma(split.Entries), fmt.Sprintf("%s (%s)", split.Cause, counted(split.Values, "value", "values")))
	}
	advised := map[string]bool{}
	for _, split := range s.Splits {
		if !advised[split.Fix] && split.Fix != "" {
			advised[split.Fix] = true
			out.line("For %s: %s", split.Cause, split.Fix)
		}
	}
	table(len(s.UnknownCookies), "COOKIES THAT PREVENT SHARING", "REQUESTS", "SITE")
	for _, cookie := range s.UnknownCookies {
		out.row(cookie.Name, humanize.Comma(cookie.Requests), cookie.Site)
	}
	if s.CookieFix != "" {
		out.line("%s", s.CookieFix)
	}
}

func lasting(seconds float64) string {
	if seconds < 60 {
		return fmt.Sprintf("%.1fs", seconds)
	}
	return span(int64(seconds))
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
	store := usage(s.Store, "entry", "entries")
	if s.Dir != "" { // a limited token is not told the folder
		store += " in " + s.Dir
	}
	out.row("Store", store)
	out.row("Memory", usage(s.Memory, "entry", "entries"))
	if s.KeyValue.Entries > 0 {
		out.row("Key-value", usage(s.KeyValue, "value", "values"))
	}
	if f := s.Fetches; f.Max > 0 {
		out.row("Fetches", fmt.Sprintf("%d of %d running, %s queued", f.Running, f.Max, humanize.Comma(f.Queued)))
	}
	r, tiers := s.Requests, s.HitsByTier
	out.row("Requests", humanize.Comma(r.Total)+breakdown(
		part{r.Hit, "hit"}, part{r.Stale, "stale"}, part{r.Revalidated, "revalidated"},
		part{r.Miss, "miss"}, part{r.Refused, "refused"}, part{r.Bypass, "bypass"}))
	if r.Total > r.Writes {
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
}

func printWarnings(out *output, s *view.Stats) {
	warnings := s.Warnings
	if s.Plugins == 0 {
		warnings = append(warnings, noPlugin)
	}
	for _, warning := range warnings {
		out.row()
		out.line("%s", warning)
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
