package check

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/config"

// Change is what a new value of one setting does to the entries that are stored.
type Change struct {
	Setting string // such as varyCookies, or rules[images].force
	Effect  string // the rest of a sentence that starts with the setting
	Loses   bool   // entries are lost without having been judged one by one
}

// Changes compares two configurations of one middleware, as the plugin does at a reload.
func Changes(before, after map[string]interface{}) []Change {
	was, is := config.Inspect(before).Settings, config.Inspect(after).Settings
	var changes []Change
	if was.Agent.Address != is.Agent.Address {
		changes = append(changes, Change{Setting: "agent", Effect: "has changed, so only the entries in the store at the new address stay", Loses: true})
	}
	record := config.RecordOf(was, nil)
	for _, change := range config.Changes(record, config.RecordOf(is, record)) {
		changes = append(changes, Change{Setting: change.Setting, Effect: change.Effect, Loses: change.Loses})
	}
	return changes
}

// StoredAs returns the name that the entries of a rule bear, given the note that the agent keeps on the
// rule's middleware. It differs from the rule's own name if the rule was given none, and has moved.
func StoredAs(note, rule string) string {
	if record := config.DecodeRecord(note); record != nil {
		return config.StoredAs(record, rule)
	}
	return rule
}
