// Package host stands in for Traefik where it is not installed. It reads the same configuration
// files, runs the plugin in the interpreter that it is given, and treats requests as Traefik does wherever a
// plugin can tell.
//
// Entry points are told apart by name: "traefik" serves the API and "websecure" speaks TLS.
// The dynamic configuration is read again on SIGHUP.
package host

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"net/http/pprof"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"github.com/traefik/paerser/file"
)

type host struct {
	dynamicFile string
	plugins     map[string]Plugin
	routers     atomic.Pointer[[]*router]
	certificate atomic.Pointer[tls.Certificate]
	retire      context.CancelFunc // ends the context that the present middlewares were given
}

// Main is the whole of a stand-in's program.
func Main(load Loader) {
	configFile := flag.String("configFile", "traefik.yml", "Traefik's static configuration")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *configFile, load)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// run serves until ctx ends. Local plugins lie below plugins-local in the working directory.
func run(ctx context.Context, staticFile string, load Loader) error {
	reloads := make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)

	var static staticConfig
	if err := readYAML(staticFile, &static); err != nil {
		return err
	}
	h := &host{dynamicFile: static.Providers.File.Filename, plugins: map[string]Plugin{}, retire: func() {}}
	for name, local := range static.Experimental.LocalPlugins {
		loaded, err := loadPlugin(load, "./plugins-local", local.ModuleName)
		if err != nil {
			return err
		}
		h.plugins[name] = loaded
	}
	if err := h.reload(ctx); err != nil {
		return err
	}

	failed := make(chan error, len(static.EntryPoints))
	for name, entryPoint := range static.EntryPoints {
		listener, err := net.Listen("tcp", entryPoint.Address)
		if err != nil {
			return err
		}
		go func() { failed <- h.serve(name, listener) }()
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case err := <-failed:
			return err
		case <-reloads:
			if err := h.reload(ctx); err != nil {
				return err
			}
		}
	}
}

func (h *host) reload(ctx context.Context) error {
	var config dynamicConfig
	if err := file.Decode(h.dynamicFile, &config); err != nil {
		return fmt.Errorf("%s: %w", h.dynamicFile, err)
	}
	if store := config.TLS.Stores["default"]; store != nil {
		certificate, err := tls.LoadX509KeyPair(store.DefaultCertificate.CertFile, store.DefaultCertificate.KeyFile)
		if err != nil {
			return err
		}
		h.certificate.Store(&certificate)
	}

	// As in Traefik, the old context ends first, while the old routers still serve.
	h.retire()
	ctx, h.retire = context.WithCancel(ctx)
	routers := h.buildRouters(ctx, &config)
	for _, r := range routers {
		for _, message := range r.Errors {
			log.Printf("router %s: %s", r.Name, message)
		}
	}
	h.routers.Store(&routers)
	return nil
}

func (h *host) serve(entryPoint string, listener net.Listener) error {
	server := &http.Server{Protocols: new(http.Protocols)}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetHTTP2(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { h.route(entryPoint, w, r) })
	switch entryPoint {
	case "traefik":
		server.Handler = h.api()
	case "websecure":
		server.TLSConfig = &tls.Config{
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return h.certificate.Load(), nil },
		}
		return server.ServeTLS(listener, "", "")
	}
	return server.Serve(listener)
}

func (h *host) api() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/api/http/routers", func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(h.routers.Load())
	})
	return mux
}
