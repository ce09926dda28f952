package view

import (
	"cmp"
	"fmt"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Plugin is one attached plugin. The first release's says neither its version nor its build.
type Plugin struct {
	Hostname string `json:"hostname"`
	Version  string `json:"version"`
	Build    string `json:"build"`
	// ClockSkewSeconds is how far its clock is ahead of the agent's, or 0 if that is too little to matter.
	ClockSkewSeconds int64 `json:"clockSkewSeconds"`
}

func pluginsOf(attached []*pb.Plugin) []Plugin {
	plugins := []Plugin{}
	for _, p := range attached {
		plugins = append(plugins, Plugin{
			Hostname: p.GetHostname(), Version: cmp.Or(p.GetVersion(), "unknown"), Build: cmp.Or(p.GetBuild(), "unknown"),
			ClockSkewSeconds: p.GetClockSkewMs() / 1000,
		})
	}
	return plugins
}

func (p Plugin) String() string {
	text := fmt.Sprintf("%s, version %s, %s build", p.Hostname, p.Version, p.Build)
	switch skew := time.Duration(p.ClockSkewSeconds) * time.Second; {
	case skew > 0:
		return fmt.Sprintf("%s; its clock is %s ahead of the agent's", text, skew)
	case skew < 0:
		return fmt.Sprintf("%s; its clock is %s behind the agent's", text, -skew)
	}
	return text
}
