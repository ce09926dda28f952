// Command yaegi2host is cmd/yaegihost with Yaegi v2, which an operator of Traefik 3.8 can turn on for
// all plugins. It has a module of its own because that interpreter needs a newer Go than the project does.
package main

import (
	"context"
	"errors"
	"log"
	"net/http"
	"os"
	"path/filepath"
	"time"

	yaegi "github.com/traefik/yaegi/v2/host"
	"github.com/traefik/yaegi/v2/vm"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/host"
)

func main() { host.Main(load) }

// load keeps the interpreter's default limits on goroutines, memory and steps, as Traefik 3.8 does.
func load(goPath, module, importPath string) (host.Plugin, error) {
	options := yaegi.Options()
	options.GoPath, options.Root, options.Dir = goPath, filepath.Join(goPath, "src"), filepath.Join(goPath, "src", module)
	options.Env, options.Stdout, options.Stderr = os.Environ(), os.Stdout, os.Stderr
	// Traefik allows 30 seconds. Scenarios load many plugins at once, and a busy machine must not fail them.
	options.LoadTimeout = 10 * time.Minute
	options.GoPanic = func(cause any) { log.Printf("panic in a goroutine of the plugin: %v", cause) }
	plugin, err := yaegi.LoadContext(context.Background(), options, importPath)
	if err != nil {
		return nil, err
	}
	for _, note := range plugin.Notes {
		log.Print(note)
	}
	return func(ctx context.Context, next http.Handler, settings map[string]any, name string) (http.Handler, error) {
		config, err := configure(plugin, settings)
		if err != nil {
			return nil, err
		}
		results, err := plugin.Call(ctx, "New", ctx, next, config, name)
		if err != nil {
			return nil, err
		}
		made, madeErr := results[0].Interface()
		failure, failureErr := results[1].Interface()
		if err := errors.Join(madeErr, failureErr); err != nil {
			return nil, err
		}
		return host.HandlerOf(made, failure)
	}, nil
}

func configure(plugin *vm.Plugin, settings map[string]any) (*vm.Object, error) {
	results, err := plugin.Call(context.Background(), "CreateConfig")
	if err != nil {
		return nil, err
	}
	return results[0], results[0].Decode(func(config any) error { return host.Decode(settings, config) })
}
