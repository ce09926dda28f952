package config

import (
	"reflect"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// Resolve checks a middleware's configuration, as a provider hands it over, and applies its preset
// and the defaults. The error names each key that is unknown or wrong, and doubtful values are logged.
// raw is left as it is. Equal configurations may get the same Settings.
func Resolve(raw map[string]interface{}) (*Settings, error) {
	digest := digestOf(raw)
	r := recall(digest)
	if r == nil {
		found := &problems{}
		s := read(raw, found)
		if err := found.err(); err != nil {
			return nil, err
		}
		r = &resolved{settings: s, doubts: found.doubts, inputs: found.inputs}
	}
	remember(digest, r)
	if len(r.doubts) > 0 {
		host.Errorf("a setting cannot mean what it says, so less is cached; run lscache validate: %s", strings.Join(r.doubts, "; "))
	}
	return r.settings, nil
}

// Inspection is all that can be said of a configuration. Each message starts with its key.
type Inspection struct {
	Settings  *Settings // as far as they could be read
	Mistakes  []string  // Resolve refuses these
	Doubts    []string  // Resolve logs these
	Unchecked []string  // files and variables that are not at hand
}

// Inspect reads a configuration as Resolve does, but away from Traefik.
func Inspect(raw map[string]interface{}) *Inspection {
	found := &problems{elsewhere: true}
	s := read(raw, found)
	return &Inspection{Settings: s, Mistakes: found.messages, Doubts: found.doubts, Unchecked: found.unchecked}
}

func read(raw map[string]interface{}, found *problems) *Settings {
	declareOnce.Do(declare)
	top := newSection("", "", newNode("", reflect.ValueOf(raw)), found)
	top.preset = top.fields(readPreset(top))

	s := new(Settings)
	*s = *defaults
	s.values = map[string]string{}
	readKeys(&value{s: s, values: s.values}, top)
	for _, topic := range topics {
		if topic.finish != nil {
			topic.finish(top, s)
		}
	}
	setVersions(s)
	s.ReleasedSum = releasedSum(s)
	return s
}

func readPreset(top *section) *node {
	name := strings.ToLower(top.text("preset"))
	if name == "" || isOff(name) {
		return nil
	}
	values := presetNamed(name)
	if values == nil {
		top.check("preset", notOneOf(name, PresetNames()))
	}
	return newNode("", reflect.ValueOf(values))
}

func contains(list []string, word string) bool {
	for _, item := range list {
		if item == word {
			return true
		}
	}
	return false
}
