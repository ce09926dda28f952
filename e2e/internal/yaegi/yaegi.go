// Package yaegi loads plugins as Traefik does by default, in Yaegi 0.16.
package yaegi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path"
	"reflect"

	"github.com/traefik/yaegi/interp"
	"github.com/traefik/yaegi/stdlib"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/host"
)

// NewInterpreter returns an interpreter with what Traefik gives a plugin that does not ask for
// useUnsafe. Imports are looked for below goPath/src.
func NewInterpreter(goPath string) (*interp.Interpreter, error) {
	interpreter := interp.New(interp.Options{GoPath: goPath, Env: os.Environ()})
	return interpreter, interpreter.Use(stdlib.Symbols)
}

// Load is a host.Loader.
func Load(goPath, _, importPath string) (host.Plugin, error) {
	interpreter, err := NewInterpreter(goPath)
	if err != nil {
		return nil, err
	}
	if _, err := interpreter.Eval(fmt.Sprintf("import %q", importPath)); err != nil {
		return nil, err
	}
	createConfig, configErr := interpreter.Eval(path.Base(importPath) + ".CreateConfig")
	newHandler, handlerErr := interpreter.Eval(path.Base(importPath) + ".New")
	return func(ctx context.Context, next http.Handler, settings map[string]any, name string) (http.Handler, error) {
		config := createConfig.Call(nil)[0]
		if err := host.Decode(settings, config.Interface()); err != nil {
			return nil, err
		}
		results := newHandler.Call([]reflect.Value{reflect.ValueOf(ctx), reflect.ValueOf(next), config, reflect.ValueOf(name)})
		return host.HandlerOf(results[0].Interface(), results[1].Interface())
	}, errors.Join(configErr, handlerErr)
}
