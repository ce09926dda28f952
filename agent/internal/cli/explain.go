package cli

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

func explainCommand() *cobra.Command {
	var (
		agent      agentFlags
		headers    []string
		middleware string
	)
	command := &cobra.Command{
		Use:   "explain URL",
		Short: "Show the rule, the key and the stored entry that a request would meet",
		Long: `Show what the cache would make of a browser's GET: the rule that matches, what goes into the key,
whether the visitor counts as a guest, and the entry that the agent has for it.

The agent asks a running plugin, so no request is sent to Traefik or to the backend. That also means that
earlier middlewares do not run. Give the request as it reaches the cache: after stripPrefix, for example,
leave the prefix out of the URL and put it in X-Forwarded-Prefix.`,
		Example: `  lscache explain 'https://example.com/post/?utm_source=mail'
  lscache explain https://example.com/ -H 'Cookie: currency=EUR; _ga=1' -H mobile
  lscache explain https://example.com/cart -H 'X-Forwarded-Prefix: /shop' --middleware shop`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	command.Flags().StringArrayVarP(&headers, "header", "H", nil, "add a `header`, as \"Name: value\", or \"mobile\" for a phone's; can be repeated")
	command.Flags().StringVar(&middleware, "middleware", "", "ask the middleware with this `name` (default: each that has served the host)")
	out := newOutput(command)
	agent.register(command.Flags())
	// So that the command line of check works here too. No connection to the site is made.
	command.Flags().String("connect-to", "", "")
	_ = command.Flags().MarkHidden("connect-to")
	command.RunE = func(_ *cobra.Command, args []string) error {
		target, err := visit.ParseTyped(args[0])
		if err != nil {
			return usagef("%.200q: %w", args[0], err)
		}
		header, err := visit.ParseHeader(headers)
		if err != nil {
			return usagef("--header: %w", err)
		}
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		question := questionOf(target, header)
		if middleware != "" {
			names, err := known(command.Context(), client)
			if err != nil {
				return err
			}
			if question.Middleware, err = names.Middleware(middleware); err != nil {
				return usageError{err}
			}
			for _, unknown := range names.Unknowns(view.Selection{Middleware: question.Middleware}) {
				out.note("%s", unknown.Message)
			}
		}
		reply, err := client.Explain(command.Context(), &pb.ExplainRequest{Question: question})
		if err != nil {
			return err
		}
		var explanations []view.Explanation
		for _, found := range reply.GetExplanations() {
			explanations = append(explanations, view.NewExplanation(found, time.Now()))
		}
		return out.result(map[string]any{"explanations": explanations}, func() { printExplanations(out, explanations) })
	}
	return command
}

// questionOf describes the request that check would send.
func questionOf(target *url.URL, given http.Header) *pb.Question {
	header := visit.AsBrowser(given)
	if header["Accept-Encoding"] == nil {
		header.Set("Accept-Encoding", "gzip")
	}
	if target.User != nil && header["Authorization"] == nil {
		password, _ := target.User.Password()
		(&http.Request{Header: header}).SetBasicAuth(target.User.Username(), password)
	}
	question := &pb.Question{Scheme: target.Scheme, Host: cmp.Or(header.Get("Host"), target.Host), Url: target.RequestURI()}
	header.Del("Host")
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			question.Headers = append(question.Headers, &pb.Header{Name: name, Value: []byte(value)})
		}
	}
	return question
}

func printExplanations(out *output, explanations []view.Explanation) {
	for i := range explanations {
		if i > 0 {
			out.row()
		}
		printExplanation(out, &explanations[i])
	}
	if len(explanations) > 1 {
		out.row()
		out.line("Traefik's routers decide which of these gets the request. --middleware shows one.")
	}
}

func printExplanation(out *output, e *view.Explanation) {
	out.row("Middleware", e.Middleware)
	out.row("Site", e.Site)
	rule := cmp.Or(e.Rule, "none, so the backend's headers decide")
	if len(e.PossibleRules) > 0 {
		rule += "; unless the response matches " + strings.Join(e.PossibleRules, " or ")
	}
	out.row("Rule", rule)
	if e.NoLookup != nil {
		out.row("Not looked up", e.NoLookup.Name+": "+e.NoLookup.Why)
	}
	if len(e.Keyed) == 0 {
		return
	}
	out.row("Stored as", e.URL)
	out.row("In the key", strings.Join(e.Keyed, ", "))
	out.row("Left out", cmp.Or(strings.Join(e.LeftOut, ", "), "nothing"))
	out.row("Visitor", visitorInWords(e))
	printEntry(out, e)
}

func visitorInWords(e *view.Explanation) string {
	who := e.Visitor
	if len(e.Unknown) > 0 {
		who += ", because of " + strings.Join(e.Unknown, ", ")
	}
	if e.Shares {
		return who + "; the response to this request may be stored for others, if the backend or a rule allows it"
	}
	return who + "; the response to this request is not stored for others"
}

func printEntry(out *output, e *view.Explanation) {
	others := ""
	if e.OtherEntries > 0 {
		others = fmt.Sprintf("; the URL has %s for other requests, which lscache ls lists", counted(e.OtherEntries, "entry", "entries"))
	}
	entry := e.Entry
	if entry == nil {
		out.row("Entry", "none at the agent"+others)
		return
	}
	scope, life := "public", "fresh for "+span(entry.TTL)+" more"
	if entry.Private {
		scope = "private"
	}
	if entry.Stale {
		life = "stale"
	}
	out.row("Entry", fmt.Sprintf("%s, status %d, %s, %s%s", scope, entry.Status, size(entry.Size), counted(entry.Hits, "hit", "hits"), others))
	out.row("Life", span(entry.Age)+" old, "+life)
	out.row("Tags", cmp.Or(strings.Join(entry.Tags, ", "), "none"))
	if e.Withheld {
		out.row("Headers", "not shown to a limited token")
	}
	label := "Headers"
	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		out.row(label, name+": "+strings.Join(e.Headers[name], ", "))
		label = ""
	}
}
