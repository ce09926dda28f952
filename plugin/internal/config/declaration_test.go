package config

import (
	"fmt"
	"reflect"
	"strings"
	"testing"
)

func allSettings() []*Setting {
	var all []*Setting
	for _, topic := range Topics() {
		all = append(all, topic.Settings...)
	}
	return all
}

func TestEverySettingDeclaresItsEffectAndItsText(t *testing.T) {
	seen := map[string]bool{}
	for _, setting := range allSettings() {
		switch setting.Effect {
		case Neither:
		case Key, Storing, Key | Storing:
			if other := coded[codes[setting.Name]]; other != setting {
				t.Errorf("%s has the same code as %s; choose another name", setting.Name, other.Name)
			}
			if setting.read == nil {
				t.Errorf("%s has an effect, so it needs a reader of its own", setting.Name)
			}
		default:
			t.Errorf("%s must say whether it decides the Key, the Storing or Neither", setting.Name)
		}
		if !strings.HasSuffix(setting.Doc, ".") {
			t.Errorf("%s needs full sentences for the manual, got %q", setting.Name, setting.Doc)
		}
		if kind, _ := splitName(setting.Name); seen[setting.Name] || (kind != "" && !seen[kind]) {
			t.Errorf("%s is declared twice, or before its section", setting.Name)
		}
		seen[setting.Name] = true
	}
}

// with returns a configuration that has one setting, and what it takes for that one to be read.
func with(name string, value interface{}) map[string]interface{} {
	raw := map[string]interface{}{"rules": []interface{}{map[string]interface{}{}}}
	if strings.HasPrefix(name, "agent") || strings.HasSuffix(name, "Dir") {
		raw["agent"] = "127.0.0.1:1"
	}
	kind, key := splitName(name)
	switch kind {
	case "rules", "backendHeaders":
		raw[kind] = []interface{}{map[string]interface{}{key: value}}
	case "varyValues":
		item := map[string]interface{}{"value": "a", "if": "Path(`/`)"}
		item[key] = value
		raw[kind] = []interface{}{item}
	default:
		raw[name] = value
	}
	if name == "agentTLS.key" {
		raw["agentTLS.cert"] = "-----BEGIN"
	}
	return raw
}

func TestEveryDeclaredSettingIsRead(t *testing.T) {
	nonsense := []interface{}{[]interface{}{"a"}}
	for _, setting := range allSettings() {
		_, key := splitName(setting.Name)
		mistakes := strings.Join(Inspect(with(setting.Name, nonsense)).Mistakes, "; ")
		if !strings.Contains(mistakes, key+": expected") && !strings.Contains(mistakes, key+"[0]: expected") {
			t.Errorf("a list of lists for %s gave %q", setting.Name, mistakes)
		}
	}
}

func TestWritingTheDefaultChangesNothing(t *testing.T) {
	for _, setting := range allSettings() {
		if setting.Default == "" || setting.Name == "staleIfError" { // to write that one extends it to s-maxage
			continue
		}
		written, leftOut := Inspect(with(setting.Name, setting.Default)), Inspect(with(setting.Name, nil))
		// Merely to write one of these has a meaning.
		leftOut.Settings.Lock.TimeoutGiven, leftOut.Settings.KeepWarm = written.Settings.Lock.TimeoutGiven, written.Settings.KeepWarm
		leftOut.Settings.Agent.TLS, leftOut.Settings.Agent.Identity = written.Settings.Agent.TLS, written.Settings.Agent.Identity
		leftOut.Settings.VaryValues = written.Settings.VaryValues // conditions hold functions, which never compare equal
		if len(written.Mistakes) > 0 || !reflect.DeepEqual(written.Settings, leftOut.Settings) {
			t.Errorf("%s: %s gave %q, and\n%+v in place of\n%+v", setting.Name, setting.Default, written.Mistakes, written.Settings, leftOut.Settings)
		}
	}
}

// Add a sample here if a new setting takes none of them.
var samples = []interface{}{
	"on", "off", "7", "7m", "en", "guests", "host.path", "404", "Path(`/a`)", "10.0.0.0/8", "X-A: 1", "1,2,3,4",
	[]interface{}{map[string]interface{}{"value": "a", "if": "Path(`/`)"}},
}

func TestASettingReachesStoredEntriesExactlyIfItDeclaresAnEffect(t *testing.T) {
	plain := Inspect(with("debug", nil)).Settings
	for _, setting := range allSettings() {
		if sectionKeys[setting.Name] != nil && setting.Effect == Neither || strings.HasPrefix(setting.Name, "varyValues.") {
			continue // the keys of a section have the effects, and varyValues has them for its keys
		}
		reaches := false
		for _, sample := range samples {
			found := Inspect(with(setting.Name, sample))
			s := found.Settings
			if len(found.Mistakes) == 0 && len(s.Rules) == 1 {
				reaches = reaches || s.Rules[0].Version.Digest != plain.Rules[0].Version.Digest
			}
		}
		if reaches != (setting.Effect != Neither) {
			t.Errorf("%s declares the effect %d, and whether a value reaches stored entries is %t", setting.Name, setting.Effect, reaches)
		}
	}
}

func TestReadingLeavesTheDefaultsAlone(t *testing.T) {
	state := func() string {
		return fmt.Sprintf("%+v %+v %+v", *defaults, *defaults.PurgeAllowed, *defaults.BackgroundFill.Criteria)
	}
	want := state()
	for _, setting := range allSettings() {
		for _, sample := range append([]interface{}{"[a-f]+"}, samples...) {
			Inspect(with(setting.Name, sample))
		}
	}
	expect(t, "defaults", state(), want)
}

func TestSettingsForSharingAndFetching(t *testing.T) {
	describe := func(s *Settings) string {
		return fmt.Sprintln(s.Sharing.GuestsOnly, s.MaxFetches, s.Lock.TimeoutGiven, s.DefaultTTL, s.Languages, s.Rules[0].Private)
	}
	expect(t, "unset", describe(resolve(t, `{"lock.age": 1, "rules": [{}]}`)), "false 0 false 0s [] false")
	expect(t, "set", describe(resolve(t, `{"shareFrom": "Guests", "maxFetches": 6, "lock.timeout": "5s", "defaultTTL": "2m",
		"languages": "no, pt_BR, PT-br", "rules": [{"private": "on"}]}`)), "true 6 true 2m0s [no pt-BR] true")
	expectError(t, `{"shareFrom": "guest"}`, "did you mean guests?")
	expectError(t, `{"languages": "en;q=1"}`, "is not a language tag")
	expectError(t, `{"rules": [{"kv": true, "private": true}]}`, "rules[0].private: applies to cached responses")
}
