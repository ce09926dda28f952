package plugin

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/host"

// LogTo is for a program that has the plugin compiled in, and so no interpreter to take its output
// to the log. Call it before New.
func LogTo(errors, debug func(line string)) {
	host.RedirectLog(errors, debug)
}
