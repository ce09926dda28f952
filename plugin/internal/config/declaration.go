package config

import (
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// Effect says what a setting decides about stored entries. The zero value is not valid, so that
// whoever adds a setting has to think about it.
type Effect int

// Key and Storing can be combined with |.
const (
	// Key: it decides which requests share an entry, or what the backend is sent.
	Key Effect = 1
	// Storing: it decides whether a response is stored, in what form, or for how long.
	Storing Effect = 2
	// Neither: an entry that was stored under one value is just as good under another.
	Neither Effect = 4
)

// Setting is the one declaration of a setting. The parser, its suggestions, the manual's reference
// and the version that stored entries bear all follow from it.
type Setting struct {
	Name    string // with its section, as in lock.timeout or rules.ttl
	Default string // as an operator would type it; if empty, Doc says what leaving it out means
	Doc     string // plain sentences for the manual, in Markdown
	Common  bool   // one of the few that most sites set
	Effect  Effect
	// Rejudged says that a change does not drop all entries: each is judged again when it is asked for. Set it
	// only if policy.Decide sees all that the setting does, or storage/rejudge.go has a case for it.
	Rejudged bool

	// read sets the setting's field. It is nil where the reader of the section, or the topic's
	// finish, reads several settings together; those must have the effect Neither.
	read func(v *value)
}

// Topic is a group of settings under one heading of the manual.
type Topic struct {
	Title    string
	Settings []*Setting

	finish func(top *section, s *Settings) // runs once all settings have been read; may be nil
}

// What follows from the declarations. It is made once, at the first use.
var (
	declareOnce   sync.Once
	topics        []*Topic
	declared      = map[string][]*Setting{} // by section; "" is the top level
	sectionKeys   = map[string][]string{}   // by section
	properKeys    = map[string]string{}     // by section, a dot and the folded key
	defaultTexts  = map[string]string{}     // by name
	codes         = map[string]string{}     // by name: how its tokens start
	coded         = map[string]*Setting{}   // by code
	defaultValues map[string]string         // as Settings.values would have them
	defaults      *Settings
)

// Topics returns all declarations, in the order in which they are read.
func Topics() []*Topic {
	declareOnce.Do(declare)
	return topics
}

func declare() {
	topics = []*Topic{
		agentTopic(), storingTopic(), sharingTopic(), purgeTopic(), staleTopic(), fillTopic(), esiTopic(), limitTopic(), ruleTopic(),
	}
	for _, topic := range topics {
		for _, setting := range topic.Settings {
			kind, key := splitName(setting.Name)
			declared[kind] = append(declared[kind], setting)
			sectionKeys[kind] = append(sectionKeys[kind], key)
			properKeys[kind+"."+spelling.Fold(key)] = key
			defaultTexts[setting.Name] = setting.Default
			if setting.Effect != Neither {
				codes[setting.Name] = digest(setting.Name)[:codeLength]
				coded[codes[setting.Name]] = setting
			}
		}
	}
	s := &Settings{}
	nothing := &value{s: s, rule: &Rule{}, values: map[string]string{}}
	readKeys(nothing, newSection("", "", nil, &problems{}))
	readKeys(nothing, newSection("rules", "", nil, &problems{}))
	defaultValues = nothing.values
	defaults = s
}

// splitName returns a setting's section and its key there.
func splitName(name string) (string, string) {
	if kind, key, nested := strings.Cut(name, "."); nested {
		return kind, key
	}
	return "", name
}

// readKeys reads the settings of one section into the Settings or the Rule that outer points at.
// It passes over a top-level setting that nobody has set, because reading starts from a copy of the
// defaults. So a reader must replace a map or a slice, and never change the one that it finds.
func readKeys(outer *value, in *section) {
	for i, key := range sectionKeys[in.kind] {
		if defaults == nil || in.kind != "" || in.given[key] != nil || in.preset[key] != nil {
			readSetting(declared[in.kind][i], &value{in: in, key: key, s: outer.s, rule: outer.rule, values: outer.values})
		}
	}
}

func readSetting(setting *Setting, v *value) {
	if setting.read == nil {
		return
	}
	mistakes := len(v.in.problems.messages)
	setting.read(v)
	if len(v.in.problems.messages) > mistakes && setting.Default != "" {
		// With the default in its place, a wrong value causes no further complaints about other settings.
		v.in = newSection(v.in.kind, "", nil, &problems{})
		setting.read(v)
	}
	if setting.Effect != Neither && v.meaning != defaultValues[setting.Name] {
		v.values[setting.Name] = v.meaning
	}
}
