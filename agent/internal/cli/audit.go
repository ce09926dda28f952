package cli

import (
	"cmp"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/audit"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func auditCommand() *cobra.Command {
	var (
		texts     []string
		selection selectFlags
		agent     agentFlags
	)
	command := &cobra.Command{
		Use:   "audit --text TEXT [URL or PATTERN]...",
		Short: "Find a person's name or address in the entries that visitors share",
		Long: `Search the headers and bodies of the agent's shared entries. Log in as a test customer, fill a cart
and browse, then look for that customer. Case does not matter, nor do HTML, JSON and URL escapes.

The exit code is 5 if a text is found, and otherwise 1 if an entry could not be read.`,
		Example: `  lscache audit --text 'Test Customer' --text test@example.com
  lscache audit --site example.com --text 555-0100 --json`,
	}
	command.Flags().StringArrayVar(&texts, "text", nil, "the `text` to look for; can be repeated")
	selection.register(command)
	out := newOutput(command)
	agent.register(command.Flags())
	command.RunE = func(_ *cobra.Command, args []string) error {
		if _, err := audit.NewTexts(texts); err != nil {
			return usagef("--text: %w", err)
		}
		err := selection.read(args)
		if err != nil {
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
		report := &auditReport{Found: []auditedEntry{}, Unread: []auditedEntry{}, seen: map[string]bool{}}
		for i, selector := range selectors {
			report.remembers = i < len(selectors)-1
			if err := client.Search(command.Context(), &pb.AuditRequest{Selector: selector, Texts: texts}, report.add); err != nil {
				return err
			}
		}
		return report.print(out)
	}
	return command
}

type auditReport struct {
	Searched int64          `json:"searched"`
	Found    []auditedEntry `json:"found"`
	Unread   []auditedEntry `json:"unread"`

	seen      map[string]bool
	remembers bool // a later selector may match the same entries
}

type auditedEntry struct {
	view.Entry

	Matches []auditMatch `json:"matches,omitempty"`
	Problem string       `json:"problem,omitempty"`
}

type auditMatch struct {
	Text string `json:"text"`
	In   string `json:"in"` // "body", or a header's name
}

func (r *auditReport) add(response *pb.AuditResponse) {
	entry := auditedEntry{Entry: view.NewEntry(response.GetEntry(), time.Now()), Problem: response.GetProblem()}
	if r.seen[entry.ID] {
		return
	}
	if r.remembers {
		r.seen[entry.ID] = true
	}
	r.Searched++
	for _, match := range response.GetMatches() {
		entry.Matches = append(entry.Matches, auditMatch{Text: match.GetText(), In: cmp.Or(match.GetHeader(), "body")})
	}
	if entry.Matches != nil {
		r.Found = append(r.Found, entry)
	} else if entry.Problem != "" {
		r.Unread = append(r.Unread, entry)
	}
}

func (r *auditReport) print(out *output) error {
	err := out.result(r, func() {
		if len(r.Found) > 0 {
			out.row("URL", "IN", "TEXT")
		}
		for _, entry := range r.Found {
			for _, match := range entry.Matches {
				out.row(entry.Host+entry.URL, match.In, match.Text)
			}
		}
	})
	if err != nil {
		return err
	}
	for _, entry := range r.Unread {
		out.note("cannot read %s%s: %s", entry.Host, entry.URL, entry.Problem)
	}
	searched := counted(r.Searched, "shared entry", "shared entries")
	switch {
	case len(r.Found) > 0:
		out.note("found in %d of %s; keep these URLs out with the setting noCache, then purge them", len(r.Found), searched)
		return exitCode(exitFound)
	case len(r.Unread) > 0:
		return fmt.Errorf("nothing found, but %d of %s could not be read", len(r.Unread), searched)
	case r.Searched == 0:
		out.note("there was no shared entry to search: browse the site first, and check --site")
	default:
		out.note("nothing found in %s", searched)
	}
	return nil
}
