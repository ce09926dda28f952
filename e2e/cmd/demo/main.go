// Command demo puts the cache in front of a small built-in site, or of your own backend, shows it at
// work, and keeps serving on loopback until it is interrupted.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http/httptest"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/demosite"
	"github.com/traefik-lscache/traefik-lscache/e2e/internal/stack"
)

const renderTime = 200 * time.Millisecond

var (
	backend  = flag.String("backend", "", "cache this `URL` instead of the built-in site")
	host     = flag.String("host", "", "the Host `name` that the demo's own requests use, if your backend expects one")
	preset   = flag.String("preset", "", "the plugin's preset, such as wordpress")
	listen   = flag.String("listen", "", "the `address` to serve on (default 127.0.0.1:8000, or a free port)")
	admin    = flag.String("admin", "", "the `address` of the dashboard (default 127.0.0.1:9180, or a free port)")
	embedded = flag.Bool("embedded", false, "use embedded Yaegi even if Traefik is at hand")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "demo:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	var target *url.URL
	var err error
	if *backend == "" {
		site := httptest.NewServer(demosite.New(demosite.Options{RenderTime: renderTime}))
		defer site.Close()
		target, err = url.Parse(site.URL)
	} else {
		target, err = parseBackend(*backend)
	}
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "lscache-demo")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	fmt.Println("Building the agent. The first time, this takes a minute or two.")
	dashboard := chooseAddress(*admin, "127.0.0.1:9180")
	agent := &stack.Agent{Dir: dir, Flags: []string{"--max-size", "1g", "--admin", dashboard}}
	if agent.Program, err = stack.Build("agent/cmd/lscache", false); err != nil {
		return err
	}
	if err := agent.Start(); err != nil {
		return err
	}
	defer agent.Kill()

	proxy, err := startProxy(dir, agent, target.Scheme+"://"+target.Host)
	if err != nil {
		return err
	}
	defer proxy.Kill()
	if err := proxy.RouterErrors(); err != nil {
		return err
	}
	if err := agent.AwaitWatchers(1); err != nil {
		return err
	}

	visitor := &visitor{address: proxy.Address, host: *host}
	if *backend == "" {
		err = visitor.tourSite()
	} else {
		err = visitor.tourBackend(target.RequestURI())
	}
	if err != nil {
		return err
	}

	fmt.Printf("\n  Site       http://%s/\n  Dashboard  http://%s/\n", proxy.Address, dashboard)
	fmt.Printf("  Entries    %s ls --agent %s\n\nServing until Ctrl-C.\n", agent.Program, agent.Address)
	select {
	case <-ctx.Done():
		return nil
	case <-proxy.Exited():
		return errors.New("the proxy stopped:\n" + proxy.Log())
	case <-agent.Exited():
		return errors.New("the agent stopped:\n" + agent.Log())
	}
}

func parseBackend(text string) (*url.URL, error) {
	address := strings.TrimSpace(text)
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	target, err := url.Parse(address)
	if err != nil || target.Host == "" || target.Scheme != "http" && target.Scheme != "https" {
		return nil, fmt.Errorf("the backend %q is not a URL such as http://127.0.0.1:8080", text)
	}
	return target, nil
}

func chooseAddress(given, preferred string) string {
	if given != "" {
		return given
	}
	if stack.IsFree(preferred) {
		return preferred
	}
	return stack.FreeAddress()
}

func startProxy(dir string, agent *stack.Agent, upstream string) (*stack.Proxy, error) {
	proxy := &stack.Proxy{Dir: dir, Address: chooseAddress(*listen, "127.0.0.1:8000")}
	if err := stack.InstallPlugin(filepath.Join(dir, "plugins-local")); err != nil {
		return nil, err
	}
	var err error
	proxy.Program, err = stack.FindTraefik()
	switch {
	case *embedded || errors.Is(err, stack.ErrNoTraefik):
		fmt.Println("The plugin runs under embedded Yaegi, Traefik's interpreter. With a traefik on PATH, or after `make traefik`, it runs in Traefik.")
		proxy.Embedded = true
		proxy.Program, err = stack.Build("e2e/cmd/yaegihost", false)
	case err == nil:
		fmt.Printf("The plugin runs in real Traefik: %s\n", proxy.Program)
	}
	if err != nil {
		return nil, err
	}

	settings := stack.Map{"agent": agent.Address}
	if *preset != "" {
		settings["preset"] = *preset
	}
	return proxy, proxy.Start(stack.Dynamic{
		Routers:     stack.Map{"site": stack.Router("PathPrefix(`/`)", "site", "cache")},
		Middlewares: stack.Map{"cache": stack.Plugin(settings)},
		Services:    stack.Map{"site": stack.Service(upstream)},
	})
}
