package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/remote"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// selectFlags names entries. ls and purge share them, so that ls shows what a purge would remove.
type selectFlags struct {
	view.Selection
}

func (f *selectFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringArrayVar(&f.URLs, "url", nil, "one page, as a full `URL` or as a path on every site")
	flags.StringArrayVar(&f.Tags, "tag", nil, "entries with one of these comma-separated `tags`")
	flags.StringArrayVar(&f.Prefixes, "prefix", nil, "URLs that start with this path or `URL`")
	flags.StringArrayVar(&f.Wildcards, "wildcard", nil, "URLs that match a `pattern`, in which * stands for any text")
	flags.StringArrayVar(&f.Regexes, "regex", nil, "paths in which an RE2 `expression` is found")
	flags.Var(&single{value: &f.Site}, "site", "only this site, by its name or any of its hosts")
	flags.Var(&single{value: &f.Middleware}, "middleware", "only this middleware, as in cache or cache@file")
	flags.Var(&single{value: &f.Rule}, "rule", "only what this rule stored")
	command.ValidArgsFunction = cobra.NoFileCompletions
}

// read checks the selection. It takes each argument for a URL, or for a wildcard if it has a star.
func (f *selectFlags) read(args []string) error {
	for _, arg := range args {
		if strings.Contains(arg, "*") {
			f.Wildcards = append(f.Wildcards, arg)
		} else {
			f.URLs = append(f.URLs, arg)
		}
	}
	if _, err := f.Selectors(); err != nil {
		return usageError{err}
	}
	return nil
}

// resolve turns the names that were typed into those that the agent uses, and says which it has never met.
func (f *selectFlags) resolve(ctx context.Context, client *remote.Agent) ([]*pb.Selector, []view.Unknown, error) {
	// An agent that is loading its store cannot give the names yet, so they are asked for only if one was typed.
	if f.Site+f.Middleware+f.Rule == "" && len(f.URLs)+len(f.Prefixes)+len(f.Wildcards) == 0 {
		selectors, err := f.Selectors()
		return selectors, nil, err
	}
	names, err := known(ctx, client)
	if err != nil {
		return nil, nil, err
	}
	if f.Middleware, err = names.Middleware(f.Middleware); err != nil {
		return nil, nil, usageError{err}
	}
	selectors, err := f.Selectors()
	return names.Widen(selectors), names.Unknowns(f.Selection), err
}

// known goes without the names if an older agent has none to give, or a limited token may not see them.
func known(ctx context.Context, client *remote.Agent) (*view.Known, error) {
	scopes, err := client.Scopes(ctx, &pb.ScopesRequest{})
	return view.NewKnown(scopes), remote.UnlessDeclined(err)
}

// single is a flag that narrows a selection. An empty value, as from an unset shell variable, would
// widen it instead, and a second value would silently replace the first.
type single struct {
	value *string
}

func (s *single) String() string { return *s.value }

func (*single) Type() string { return "name" }

func (s *single) Set(text string) error {
	if *s.value != "" {
		return usagef("can be given only once")
	}
	if *s.value = strings.TrimSpace(text); *s.value == "" {
		return usagef("must not be empty")
	}
	return nil
}
