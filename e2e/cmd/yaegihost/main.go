// Command yaegihost runs the plugin from Traefik's configuration files, without Traefik.
package main

import (
	"context"
	"flag"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/host"
)

func main() {
	configFile := flag.String("configFile", "traefik.yml", "Traefik's static configuration")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := host.Run(ctx, *configFile)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}
