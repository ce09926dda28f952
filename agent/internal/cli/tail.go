package cli

import (
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const noPlugin = "No plugin is attached. Set the middleware's `agent` to this agent's address."

var errEnough = errors.New("the limit is reached")

func tailCommand() *cobra.Command {
	var (
		agent             agentFlags
		site, url, reason string
		limit             uint
	)
	command := &cobra.Command{
		Use:   "tail",
		Short: "Follow requests as they come",
		Long: `Print each request that the attached Traefiks answer, with what the cache did and why.
No cookie, query value or visitor's address is shown. Hits are slower while anybody follows them.`,
		Example: `  lscache tail
  lscache tail --site example.com --url /cart/
  lscache tail --reason set-cookie --json`,
		Args:              cobra.NoArgs,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := command.Flags()
	flags.Var(&single{value: &site}, "site", "only this site, or this host")
	flags.StringVar(&url, "url", "", "only URLs that hold this `text`")
	flags.Var(&single{value: &reason}, "reason", "only this reason or result, such as set-cookie or miss")
	flags.UintVarP(&limit, "limit", "n", 0, "stop after this `number` of requests (default: no limit)")
	out := newOutput(command)
	agent.register(flags)
	command.RunE = func(*cobra.Command, []string) error {
		filter, err := view.NewFilter(site, url, reason)
		if err != nil {
			return usageError{err}
		}
		client, err := agent.connect()
		if err != nil {
			return err
		}
		defer client.Close()
		names, err := known(command.Context(), client)
		if err != nil {
			return err
		}
		for _, unknown := range names.Unknowns(view.Selection{Site: site}) {
			out.note("%s", unknown.Message)
		}
		printer := &tailPrinter{out: out, left: limit, plugins: -1}
		if err := client.Tail(command.Context(), filter, printer.print); !errors.Is(err, errEnough) {
			return err
		}
		return nil
	}
	return command
}

type tailPrinter struct {
	out     *output
	left    uint // 0: no limit
	plugins int64
}

func (p *tailPrinter) print(response *pb.FollowResponse) error {
	if response.Plugins != p.plugins {
		if p.plugins = response.Plugins; p.plugins == 0 {
			p.out.note("%s", noPlugin)
		} else {
			p.out.note("Following %s.", counted(p.plugins, "plugin", "plugins"))
		}
	}
	for _, followed := range response.Requests {
		line, err := p.format(view.NewRequest(followed))
		if err == nil {
			_, err = p.out.command.OutOrStdout().Write(line)
		}
		if err != nil {
			return err
		}
		if p.left == 1 {
			return errEnough
		}
		p.left -= min(p.left, 1)
	}
	if response.Missed > 0 {
		p.out.note("%s left out. A narrower filter shows them all.", counted(response.Missed, "request", "requests"))
	}
	return nil
}

func (p *tailPrinter) format(r view.Request) ([]byte, error) {
	if p.out.json {
		return encodeJSON(r, "")
	}
	backend := ""
	if r.Milliseconds > 0 {
		backend = fmt.Sprintf("%.1f ms", r.Milliseconds)
	}
	line := fmt.Sprintf("%s  %3d  %-11s %-18s %9s  %s %s%s",
		r.At.Local().Format(time.TimeOnly+".000"), r.Status, r.Result, r.Detail, backend, r.Method, r.Host, r.URL)
	return []byte(plain(line) + "\n"), nil
}
