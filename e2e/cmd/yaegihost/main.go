// Command yaegihost runs the plugin from Traefik's configuration files, without Traefik.
package main

import (
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/host"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/yaegi"
)

func main() { host.Main(yaegi.Load) }
