package cli

import (
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/warm"
)

const (
	maxConcurrency = 256
	shownExamples  = 5
)

type warmFlags struct {
	siteFlags
	run             warm.Options
	sites, variants []string
	refresh, dryRun bool
}

func warmCommand() *cobra.Command {
	var f warmFlags
	command := &cobra.Command{
		Use:   "warm SOURCE...",
		Short: "Fetch the pages of a sitemap or a list of URLs into the cache",
		Long: `Request every page of a sitemap or a list, so that visitors find them cached.

A source is a URL, a file, or - for standard input. It holds a sitemap, a sitemap index, a feed, a CSV
table or one URL on each line, and can be gzipped. For a home page, the site's own sitemap is looked up.
Only the site of the source is requested; for a file, that of its first URL.`,
		Example: `  lscache warm https://example.com/
  lscache warm https://example.com/sitemap.xml.gz --concurrency 8 --rate 20
  lscache warm urls.txt --variant mobile --variant 'Cookie: currency=EUR'
  lscache warm paths.txt --site https://example.com --dry-run`,
		Args: cobra.MinimumNArgs(1),
	}
	flags := command.Flags()
	flags.IntVarP(&f.run.Concurrency, "concurrency", "c", 4, "`number` of requests at once")
	flags.Float64Var(&f.run.Rate, "rate", 0, "most `requests` a second (default: no limit)")
	flags.StringArrayVar(&f.variants, "variant", nil, "also request each page with these `headers`, separated by |; can be repeated")
	flags.StringArrayVar(&f.sites, "site", nil, "`URL` of a site that may be requested, and the base of paths in a list; can be repeated")
	flags.BoolVar(&f.refresh, "refresh", false, "fetch cached pages anew; this machine must be in purgeAllowed")
	flags.BoolVar(&f.dryRun, "dry-run", false, "print the URLs and request no page")
	out := newOutput(command)
	f.register(flags)
	ignoreAgent(flags)
	command.RunE = func(_ *cobra.Command, sources []string) error {
		client, err := f.client()
		if err != nil {
			return err
		}
		defer client.Close()
		plan, err := f.prepare(client)
		if err != nil {
			return err
		}
		for _, source := range sources {
			if err := readSource(command, plan, source); err != nil {
				return err
			}
		}
		if f.dryRun || len(plan.Pages) == 0 {
			return printPlan(out, plan)
		}
		return runWarm(out, plan, f.run)
	}
	return command
}

func (f *warmFlags) prepare(client *visit.Client) (*warm.Plan, error) {
	if f.run.Concurrency < 1 || f.run.Concurrency > maxConcurrency {
		return nil, usagef("--concurrency must be from 1 to %d, not %d", maxConcurrency, f.run.Concurrency)
	}
	if !(f.run.Rate >= 0) {
		return nil, usagef("--rate must be 0 or more, not %v", f.run.Rate)
	}
	f.run.Variants = []http.Header{f.options.Header}
	for _, text := range f.variants {
		added, err := visit.ParseHeader(strings.Split(text, "|"))
		if err != nil {
			return nil, usagef("--variant: %w", err)
		}
		variant := f.options.Header.Clone()
		maps.Copy(variant, added)
		f.run.Variants = append(f.run.Variants, variant)
	}
	for i := 0; f.refresh && i < len(f.run.Variants); i++ {
		f.run.Variants[i] = visit.Refreshing(f.run.Variants[i])
	}
	var sites []*url.URL
	for _, text := range f.sites {
		site, err := visit.ParseTyped(text)
		if err != nil {
			return nil, usagef("--site %.200q: %w", text, err)
		}
		sites = append(sites, site)
	}
	return warm.NewPlan(client, sites), nil
}

func readSource(command *cobra.Command, plan *warm.Plan, source string) error {
	if source == "-" {
		return plan.Read(command.Context(), "standard input", command.InOrStdin())
	}
	if strings.Contains(source, "://") {
		address, err := visit.ParseURL(source)
		if err != nil {
			return usagef("%.200q: %w", source, err)
		}
		return plan.Fetch(command.Context(), address)
	}
	file, err := os.Open(source)
	if errors.Is(err, os.ErrNotExist) {
		return usagef("there is no file %s; a URL must start with http:// or https://", source)
	}
	if err != nil {
		return err
	}
	defer file.Close()
	return plan.Read(command.Context(), source, file)
}

func printPlan(out *output, plan *warm.Plan) error {
	result := map[string]any{"pages": append([]string{}, plan.Pages...), "offSite": plan.OffSite, "unreadable": plan.Unreadable}
	err := out.result(result, func() {
		for _, page := range plan.Pages {
			out.line("%s", page)
		}
		printSkipped(out.note, plan.OffSite, plan.Unreadable)
	})
	switch {
	case err != nil:
		return err
	case len(plan.Pages) == 0:
		return errors.New("found no URL to warm")
	case plan.Unreadable.Count > 0:
		return exitCode(exitFailed)
	default:
		return nil
	}
}

func runWarm(out *output, plan *warm.Plan, options warm.Options) error {
	stderr := out.command.ErrOrStderr()
	bar := progressbar.NewOptions(len(plan.Pages)*len(options.Variants),
		progressbar.OptionSetWriter(stderr), progressbar.OptionSetVisibility(isTerminal(stderr)),
		progressbar.OptionSetDescription("Warming"), progressbar.OptionSetWidth(30), progressbar.OptionShowCount(),
		progressbar.OptionSetRenderBlankState(true), progressbar.OptionThrottle(100*time.Millisecond))
	// A bar that cannot be drawn is no reason to stop.
	options.Progress = func() { _ = bar.Add(1) }
	summary, stopped := plan.Run(out.command.Context(), options)
	if isTerminal(stderr) {
		_ = bar.Clear()
	}
	if err := errors.Join(stopped, out.result(summary, func() { printSummary(out, summary) })); err != nil {
		return err
	}
	switch {
	case summary.Failed.Count+summary.Unreadable.Count > 0:
		return exitCode(exitFailed)
	case summary.Stored+summary.Hits == 0:
		return exitCode(exitNotCached)
	default:
		return nil
	}
}

func printSummary(out *output, s *warm.Summary) {
	out.line("%s for %s in %.1f s: %s stored, %s already cached, %s not cacheable, %s failed.",
		counted(s.Requests, "request", "requests"), counted(s.URLs, "URL", "URLs"), s.Seconds,
		humanize.Comma(int64(s.Stored)), humanize.Comma(int64(s.Hits)),
		humanize.Comma(int64(s.Requests-s.Stored-s.Hits-s.Failed.Count)), humanize.Comma(int64(s.Failed.Count)))
	for _, name := range slices.Sorted(maps.Keys(s.NotStored)) {
		why := `Run "lscache check" on one of them.`
		if explain.Known(name) {
			why = explain.Lookup(name).Why + " " + explain.Lookup(name).Fix
		}
		printExamples(out.line, fmt.Sprintf("not cacheable (%s). %s", name, why), *s.NotStored[name])
	}
	printExamples(out.line, "failed:", s.Failed)
	printSkipped(out.line, s.OffSite, s.Unreadable)
}

func printSkipped(line func(string, ...any), offSite, unreadable warm.Examples) {
	printExamples(line, "on other sites, and not requested. --site allows a site.", offSite)
	printExamples(line, "could not be read:", unreadable)
}

func printExamples(line func(string, ...any), title string, examples warm.Examples) {
	if examples.Count == 0 {
		return
	}
	line("")
	line("%s %s", humanize.Comma(int64(examples.Count)), title)
	for _, example := range examples.First[:min(examples.Count, shownExamples)] {
		line("  %s", example)
	}
	if examples.Count > shownExamples {
		line("  and %s more", humanize.Comma(int64(examples.Count-shownExamples)))
	}
}
