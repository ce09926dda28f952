package cli

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/explain"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/remote"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	"github.com/traefik-lscache/traefik-lscache/agent/internal/visit"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	// A visitor can have a response before the agent has, and a plugin counts as attached a second after it is.
	agentPatience = 1500 * time.Millisecond
	agentPoll     = 100 * time.Millisecond

	withoutAgent = "A middleware that cannot reach its agent keeps pages for five seconds only."
)

// expected reports whether the operator has an agent. Without one, check has nobody to ask.
func (f *agentFlags) expected() bool {
	_, err := os.Stat(strings.TrimPrefix(defaultAgent, "unix://"))
	return f.address+os.Getenv("LSCACHE_AGENT")+listening() != "" || err == nil
}

// askAgent adds what a response cannot show: whether the agent has the page, and for how long.
func askAgent(ctx context.Context, flags *agentFlags, target *url.URL, f *visit.Finding) error {
	if f.Requests[1].Result == explain.NoCache {
		return nil
	}
	if !flags.expected() {
		if f.Cached {
			f.Notes = append(f.Notes, "No agent was asked. If the middleware has one, --agent checks that it has the page.")
		}
		return nil
	}
	client, err := flags.connect()
	if err != nil {
		return err
	}
	defer client.Close()
	var stats *pb.StatsResponse
	await(ctx, func() bool {
		stats, err = client.Stats(ctx, &pb.StatsRequest{})
		return err != nil || stats.GetWatchers() > 0
	})
	if err != nil {
		f.Warnings = append(f.Warnings, fmt.Sprintf("The agent could not be asked (%v). %s", err, withoutAgent))
		return ctx.Err()
	}
	f.Warnings = append(f.Warnings, stats.GetWarnings()...)
	if stats.GetWatchers() == 0 {
		f.Warnings = append(f.Warnings, "No plugin is attached to the agent. Check the middleware's `agent`, and read Traefik's log. "+withoutAgent)
	} else if f.Cached && !await(ctx, func() bool { return findLifetime(ctx, client, target, f) }) {
		f.Notes = append(f.Notes, "The agent does not have this page. That is right for a rule with `disk: off`, or a middleware with another agent or none.")
	}
	return ctx.Err()
}

func await(ctx context.Context, done func() bool) bool {
	for deadline := time.Now().Add(agentPatience); !done(); time.Sleep(agentPoll) {
		if time.Now().After(deadline) || ctx.Err() != nil {
			return false
		}
	}
	return true
}

// findLifetime takes the newest entry of the URL, or else of its path, since parameters may have been dropped.
func findLifetime(ctx context.Context, client *remote.Agent, target *url.URL, f *visit.Finding) bool {
	selectors, err := view.Selection{URLs: []string{target.String()}}.Selectors()
	if err != nil {
		return false
	}
	exact := selectors[0]
	byPath := &pb.Selector{Kind: pb.Selector_KIND_PATH, Value: strings.Split(exact.Value, "?")[0], Host: exact.Host}
	for _, selector := range []*pb.Selector{exact, byPath} {
		var newest *view.Entry
		for entry, err := range listEntries(ctx, client, []*pb.Selector{selector}) {
			if err == nil && (newest == nil || entry.Age < newest.Age) {
				newest = &entry
			}
		}
		if newest != nil {
			f.TTL = &newest.TTL
			return true
		}
	}
	return false
}
