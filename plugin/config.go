package plugin

import (
	"fmt"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Config is the middleware's configuration. docs/reference/configuration.md describes every key.
//
// Traefik's decoder would drop unknown keys, turn true into "1" and confuse an empty list with
// none. So the keys are taken as the provider gives them, and package config reads them.
type Config struct {
	Settings map[string]interface{} `mapstructure:",remain"`
}

// CreateConfig returns an empty configuration. The defaults depend on the preset, so New applies them.
func CreateConfig() *Config {
	return &Config{}
}

func resolve(given *Config) (*config.Settings, error) {
	if given == nil {
		given = CreateConfig()
	}
	resolved, err := config.Resolve(given.Settings)
	if err != nil {
		return nil, fmt.Errorf("invalid lscache configuration: %w", err)
	}
	return resolved, nil
}
