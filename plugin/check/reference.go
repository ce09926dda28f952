package check

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Topic is a group of settings under one heading of the manual.
type Topic struct {
	Title    string
	Settings []Setting
}

// Setting is what the plugin declares about one setting.
type Setting struct {
	Name    string // with its section, as in lock.timeout or rules.ttl
	Default string // as an operator would type it; if empty, Doc says what leaving it out means
	Doc     string // plain sentences, in Markdown
	Common  bool   // it is one of the few that most sites set
	Section bool   // it holds the settings that follow it, whose names start with its own

	DecidesKey     bool // it decides which requests share an entry, or what the backend is sent
	DecidesStoring bool // it decides whether a response is stored, in what form, or for how long
	Rejudged       bool // a change does not drop all entries: each stays if the new value would have stored it
}

// Reference returns every setting, in the manual's order.
func Reference() []Topic {
	var topics []Topic
	for _, declared := range config.Topics() {
		topic := Topic{Title: declared.Title}
		for i, s := range declared.Settings {
			topic.Settings = append(topic.Settings, Setting{
				Name: s.Name, Default: s.Default, Doc: s.Doc, Common: s.Common,
				Section:    i+1 < len(declared.Settings) && strings.HasPrefix(declared.Settings[i+1].Name, s.Name+"."),
				DecidesKey: s.Effect&config.Key != 0, DecidesStoring: s.Effect&config.Storing != 0, Rejudged: s.Rejudged,
			})
		}
		topics = append(topics, topic)
	}
	return topics
}
