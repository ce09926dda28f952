package host

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"

	"github.com/mitchellh/mapstructure"
	"gopkg.in/yaml.v3"
)

// Plugin makes one middleware: it calls the plugin's CreateConfig, then Decode, then the plugin's New.
type Plugin func(ctx context.Context, next http.Handler, settings map[string]any, name string) (http.Handler, error)

// Loader interprets a package of a module that lies below goPath/src.
type Loader func(goPath, module, importPath string) (Plugin, error)

func loadPlugin(load Loader, goPath, module string) (Plugin, error) {
	var manifest struct{ Import string }
	if err := readYAML(filepath.Join(goPath, "src", module, ".traefik.yml"), &manifest); err != nil {
		return nil, err
	}
	plugin, err := load(goPath, module, manifest.Import)
	if err != nil {
		return nil, fmt.Errorf("interpret %s: %w", manifest.Import, err)
	}
	return plugin, nil
}

// Decode fills in a plugin's configuration as loosely as Traefik does.
func Decode(settings map[string]any, config any) error {
	decoder, err := mapstructure.NewDecoder(&mapstructure.DecoderConfig{
		Result:           config,
		WeaklyTypedInput: true,
		DecodeHook:       mapstructure.StringToSliceHookFunc(","),
	})
	if err != nil {
		return err
	}
	if err := decoder.Decode(settings); err != nil {
		return fmt.Errorf("decode the settings: %w", err)
	}
	return nil
}

// HandlerOf reads the two results of a plugin's New.
func HandlerOf(made, failure any) (http.Handler, error) {
	if err, failed := failure.(error); failed {
		return nil, err
	}
	handler, ok := made.(http.Handler)
	if !ok {
		return nil, fmt.Errorf("the plugin returned a %T, not a handler", made)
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
