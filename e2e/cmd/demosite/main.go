// Command demosite serves the demo's blog on its own, as a backend to put a cache in front of.
package main

import (
	"flag"
	"log"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/demosite"
)

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "the address to serve on")
	renderTime := flag.Duration("render-time", 0, "how long each page takes")
	flag.Parse()

	server := &http.Server{
		Addr:              *listen,
		Handler:           demosite.New(demosite.Options{RenderTime: *renderTime}),
		ReadHeaderTimeout: 10 * time.Second,
	}
	log.Fatal(server.ListenAndServe())
}
