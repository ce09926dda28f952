package config

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/htaccess"
)

// Imported returns the settings, as an operator would write them, that obey the rules of an .htaccess
// file under a preset. The preset's name may be empty.
func Imported(rules *htaccess.Rules, presetName string) map[string]interface{} {
	preset := presetNamed(presetName)
	settings := map[string]interface{}{}
	if presetName != "" {
		settings["preset"] = presetName
	}
	for _, key := range []string{"bypass", "noCache"} {
		if rules.NoCache != "" && preset[key] != nil {
			settings[key] = htaccess.Either("Preset()", rules.NoCache)
		} else if rules.NoCache != "" {
			settings[key] = rules.NoCache
		}
	}
	if rules.NoAutoFlush && preset["autoFlush"] == nil {
		settings["autoFlush"] = false
	}
	varied, dropped := presetList(preset, "varyCookies"), presetList(preset, "dropQuery")
	importList(settings, "varyCookies", varied, htaccess.Union(varied, rules.VaryCookies))
	importList(settings, "dropQuery", dropped, htaccess.DropQueryOver(rules, dropped))
	if items := importedLabels(rules, presetLabels(preset)); items != nil {
		settings["varyValues"] = items
	}
	return settings
}

// importList writes the preset's names as three dots, if all of them stay.
func importList(settings map[string]interface{}, key string, preset, wanted []string) {
	all := htaccess.Union(preset, wanted)
	switch {
	case len(preset) == 0 && len(wanted) > 0 || len(all) > len(wanted):
		settings[key] = wanted
	case len(all) > len(preset):
		settings[key] = append([]string{presetItems}, all[len(preset):]...)
	}
}

func importedLabels(rules *htaccess.Rules, preset []*htaccess.Label) []map[string]interface{} {
	var items []map[string]interface{}
	labels := htaccess.LabelsOver(rules, preset)
	for _, label := range labels {
		if label != htaccess.Find(preset, label.Value) {
			// A preset may have a label of this name that is off.
			items = append(items, map[string]interface{}{"value": label.Value, "if": label.If, "enabled": true})
		}
	}
	for _, label := range preset {
		if htaccess.Find(labels, label.Value) == nil {
			items = append(items, map[string]interface{}{"value": label.Value, "enabled": false})
		}
	}
	return items
}

func presetList(preset map[string]interface{}, key string) []string {
	if preset[key] == nil {
		return nil
	}
	return preset[key].([]string)
}

func presetLabelItems(preset map[string]interface{}) []map[string]interface{} {
	if preset["varyValues"] == nil {
		return nil
	}
	return preset["varyValues"].([]map[string]interface{})
}

// presetLabels leaves out those that are off.
func presetLabels(preset map[string]interface{}) []*htaccess.Label {
	var labels []*htaccess.Label
	for _, item := range presetLabelItems(preset) {
		if item["enabled"] == nil || item["enabled"].(bool) {
			labels = append(labels, &htaccess.Label{Value: item["value"].(string), If: item["if"].(string)})
		}
	}
	return labels
}
