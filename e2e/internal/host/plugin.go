package host

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"reflect"

	"github.com/mitchellh/mapstructure"
	"github.com/traefik/yaegi/interp"
	"github.com/traefik/yaegi/stdlib"
	"gopkg.in/yaml.v3"
)

// NewInterpreter returns an interpreter with what Traefik gives a plugin that does not ask for
// useUnsafe. Imports are looked for below goPath/src.
func NewInterpreter(goPath string) (*interp.Interpreter, error) {
	interpreter := interp.New(interp.Options{GoPath: goPath, Env: os.Environ()})
	return interpreter, interpreter.Use(stdlib.Symbols)
}

// plugin holds the two functions that Traefik calls.
type plugin struct {
	createConfig reflect.Value
	newHandler   reflect.Value
}

func loadPlugin(goPath, module string) (*plugin, error) {
	var manifest struct{ Import string }
	if err := readYAML(filepath.Join(goPath, "src", module, ".traefik.yml"), &manifest); err != nil {
		return nil, err
	}
	interpreter, err := NewInterpreter(goPath)
	if err != nil {
		return nil, err
	}
	if _, err := interpreter.Eval(fmt.Sprintf("import %q", manifest.Import)); err != nil {
		return nil, fmt.Errorf("interpret %s: %w", manifest.Import, err)
	}
	name := path.Base(manifest.Import)
	createConfig, configErr := interpreter.Eval(name + ".CreateConfig")
	newHandler, handlerErr := interpreter.Eval(name + ".New")
	return &plugin{createConfig, newHandler}, errors.Join(configErr, handlerErr)
}

// wrap decodes the settings as loosely as Traefik does, and calls New.
func (p *plugin) wrap(ctx context.Context, next http.Handler, settings map[string]any, name string) (http.Handler, error) {
	config := p.createConfig.Call(nil)[0]
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result:           config.Interface(),
		WeaklyTypedInput: true,
		DecodeHook:       mapstructure.StringToSliceHookFunc(","),
	})
	if err != nil {
		return nil, err
	}
	if err := decoder.Decode(settings); err != nil {
		return nil, fmt.Errorf("decode the settings: %w", err)
	}
	results := p.newHandler.Call([]reflect.Value{reflect.ValueOf(ctx), reflect.ValueOf(next), config, reflect.ValueOf(name)})
	if err, failed := results[1].Interface().(error); failed {
		return nil, err
	}
	handler, ok := results[0].Interface().(http.Handler)
	if !ok {
		return nil, fmt.Errorf("the plugin returned a %T, not a handler", results[0].Interface())
	}
	return handler, nil
}

func readYAML(file string, into any) error {
	text, err := os.ReadFile(file)
	if err != nil {
		return err
	}
	if err := yaml.Unmarshal(text, into); err != nil {
		return fmt.Errorf("%s: %w", file, err)
	}
	return nil
}
