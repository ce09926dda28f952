package check

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/config"

// Presets returns the settings of each preset, by its name, as an operator would type them.
func Presets() map[string]map[string]interface{} {
	return config.Presets()
}
