package config

// Presets returns the settings of each preset, as an operator would type them.
func Presets() map[string]map[string]interface{} {
	all := map[string]map[string]interface{}{}
	for _, name := range PresetNames() {
		all[name] = presetNamed(name)
	}
	return all
}
