package cli

import (
	"context"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	listPage   = 1000
	tagsInARow = 6
)

func listCommand() *cobra.Command {
	var (
		selection selectFlags
		agent     agentFlags
		limit     uint
	)
	command := &cobra.Command{
		Use:     "ls [URL or PATTERN]...",
		Aliases: []string{"list"},
		Short:   "List the stored entries",
		Long:    "List the entries in the agent's store. A page has a row for each of its variants.",
		Example: `  lscache ls --site example.com
  lscache ls '/blog/*'
  lscache ls --tag post-7 --json`,
	}
	selection.register(command)
	command.Flags().UintVarP(&limit, "limit", "n", 0, "stop after this `number` of entries (default: no limit)")
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		if err := selection.read(args); err != nil {
			return err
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
		for _, unknown := range unknowns {
			out.note("%s", unknown.Message)
		}
		printer := &listPrinter{out: out}
		for entry, err := range listEntries(command.Context(), client, selectors) {
			if err == nil {
				err = printer.add(entry)
			}
			if err != nil {
				return err
			}
			if printer.count == limit {
				break
			}
		}
		return printer.finish()
	}
	return command
}

// listEntries yields each entry once, however many selectors match it.
func listEntries(ctx context.Context, client pb.AdminClient, selectors []*pb.Selector) iter.Seq2[view.Entry, error] {
	return func(yield func(view.Entry, error) bool) {
		seen := map[string]bool{}
		for i, selector := range selectors {
			for token, more := "", true; more; more = token != "" {
				page, err := client.List(ctx, &pb.ListRequest{Selector: selector, PageSize: listPage, PageToken: token})
				if err != nil {
					yield(view.Entry{}, err)
					return
				}
				for _, listing := range page.GetEntries() {
					if !seen[listing.GetId()] && !yield(view.NewEntry(listing, time.Now()), nil) {
						return
					}
					if i < len(selectors)-1 {
						seen[listing.GetId()] = true
					}
				}
				token = page.GetNextPageToken()
			}
		}
	}
}

// listPrinter prints a page at a time, so that a million entries take no more memory than a thousand.
type listPrinter struct {
	out     *output
	count   uint
	bytes   int64
	pending []view.Entry
	started bool
}

func (p *listPrinter) add(entry view.Entry) error {
	p.count++
	p.bytes += entry.Size
	if p.pending = append(p.pending, entry); len(p.pending) < listPage {
		return nil
	}
	return p.flush()
}

func (p *listPrinter) flush() error {
	entries, first := p.pending, !p.started
	p.pending, p.started = nil, true
	if p.out.json {
		return p.printJSON(entries, first)
	}
	return p.out.text(func() {
		if first && len(entries) > 0 {
			p.out.row("STATUS", "SIZE", "AGE", "TTL", "HITS", "URL", "VARIANT", "TAGS")
		}
		for _, entry := range entries {
			p.out.row(listRow(entry)...)
		}
	})
}

func (p *listPrinter) printJSON(entries []view.Entry, first bool) error {
	var page []byte
	if first {
		page = append(page, '[')
	}
	for i, entry := range entries {
		data, err := encodeJSON(entry, "")
		if err != nil {
			return err
		}
		if i > 0 || !first {
			page = append(page, ',')
		}
		page = fmt.Appendf(page, "\n  %s", data[:len(data)-1])
	}
	_, err := p.out.command.OutOrStdout().Write(page)
	return err
}

func (p *listPrinter) finish() error {
	if err := p.flush(); err != nil {
		return err
	}
	if p.out.json {
		_, err := fmt.Fprintln(p.out.command.OutOrStdout(), "\n]")
		return err
	}
	p.out.note("%s, %s", counted(int64(p.count), "entry", "entries"), size(p.bytes))
	return nil
}

func listRow(entry view.Entry) []string {
	ttl, address := span(entry.TTL), entry.Host+entry.URL
	if entry.Stale {
		ttl = "stale"
	}
	if entry.Private {
		address += " (private)"
	}
	tags := strings.Join(entry.Tags[:min(len(entry.Tags), tagsInARow)], ",")
	if len(entry.Tags) > tagsInARow {
		tags += fmt.Sprintf(" and %d more", len(entry.Tags)-tagsInARow)
	}
	return []string{strconv.Itoa(int(entry.Status)), size(entry.Size), span(entry.Age), ttl, humanize.Comma(entry.Hits), address, strings.Join(entry.Variant, ", "), tags}
}
