// Package validate finds the middleware's settings in the files that configure Traefik, and says
// what Traefik would refuse, what cannot be meant, and which chains are unsafe.
package validate

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

// Levels of a finding.
const (
	Error   = "error"
	Warning = "warning"
	Note    = "note"
)

// Finding is one thing to tell the operator.
type Finding struct {
	Level   string `json:"level"`
	File    string `json:"file"`
	Key     string `json:"key,omitempty"`
	Message string `json:"message"`
}

// Report is the outcome for a set of files.
type Report struct {
	Middlewares []string  `json:"middlewares"` // the caches that were checked
	Findings    []Finding `json:"findings"`
}

// Count returns the number of findings of one level.
func (r *Report) Count(level string) int {
	count := 0
	for _, finding := range r.Findings {
		if finding.Level == level {
			count++
		}
	}
	return count
}

// place is where something is written. Its key is empty for a whole file.
type place struct{ file, key string }

func (p place) below(key string) place {
	return place{p.file, strings.Trim(p.key+"."+key, ".")}
}

// identity is how Traefik tells middlewares and services apart. Only Kubernetes has namespaces.
type identity struct{ provider, namespace, name string }

type middleware struct {
	place
	identity
	spec map[string]any // its one key is its type

	anyHost    bool     // it is a cache in which hosts can share an entry
	openStores []string // its kv rules that take a write from anybody
}

type router struct {
	place
	hosts       []string // nil: any
	middlewares []identity
	backend     string
	byAddress   bool // its rule admits listed addresses only
}

// Set is the files of one Traefik. Routers in one may use the middlewares of another.
type Set struct {
	// Env gives the variables of Compose files and of templates.
	Env func(name string) (string, bool)

	middlewares []*middleware
	routers     []*router
	aliases     []string // the plugin's names in static configuration
	report      Report
}

func (s *Set) note(level string, at place, format string, args ...any) {
	finding := Finding{level, at.file, at.key, fmt.Sprintf(format, args...)}
	if !slices.Contains(s.report.Findings, finding) {
		s.report.Findings = append(s.report.Findings, finding)
	}
}

// Check judges what has been added. Call it once.
func (s *Set) Check() *Report {
	s.report.Middlewares = []string{}
	caches := map[*middleware]bool{}
	for _, m := range s.middlewares {
		if s.checkMiddleware(m) {
			caches[m] = true
			s.report.Middlewares = append(s.report.Middlewares, m.name)
		}
	}
	s.checkChains(caches)
	s.report.Findings = append([]Finding{}, s.report.Findings...)
	slices.SortStableFunc(s.report.Findings, func(a, b Finding) int { return cmp.Compare(a.File, b.File) })
	return &s.report
}

const pluginName = "lscache"

func (s *Set) pluginNames() []string {
	if s.aliases == nil {
		return []string{pluginName}
	}
	return s.aliases
}

// checkMiddleware reports whether m is a cache, or was meant to be one.
func (s *Set) checkMiddleware(m *middleware) bool {
	plugins := section(m.spec, "plugin")
	for _, name := range keys(plugins) {
		if !slices.Contains(s.pluginNames(), name) && !check.Resembles(name, pluginName) {
			continue
		}
		at := m.below("plugin." + name)
		if !slices.Contains(s.pluginNames(), name) {
			s.note(Error, at, "Traefik knows the plugin as %s; write that, or also give the file that declares the name %s", s.pluginNames()[0], name)
		}
		for _, other := range slices.Concat(keys(plugins), keys(m.spec)) {
			if other != name && !strings.EqualFold(other, "plugin") {
				s.note(Error, at, "%s stands beside it, and a middleware has one type; indent it below %s, or make it a middleware of its own", other, name)
			}
		}
		s.checkSettings(m, at, plugins[name])
		return true
	}
	if path := pathTo(m.spec, s.pluginNames()); path != "" {
		s.note(Error, m.below(path), "Traefik does not look for a plugin here; the settings belong below plugin.%s", s.pluginNames()[0])
		return true
	}
	return false
}

func (s *Set) checkSettings(m *middleware, at place, value any) {
	raw := mapping(value)
	if len(raw) == 0 {
		s.note(Error, at, "Traefik needs at least one setting below it; `debug: false` will do")
		return
	}
	result, risks := check.Settings(raw), check.RisksOf(raw)
	for _, group := range []struct {
		level    string
		messages []string
	}{{Error, result.Mistakes}, {Error, result.Doubts}, {Warning, risks.Warnings}, {Note, result.Unchecked}} {
		for _, message := range group.messages {
			key, rest, _ := strings.Cut(message, ": ")
			s.note(group.level, at.below(key), "%s", rest)
		}
	}
	m.openStores = risks.OpenStores
	m.anyHost = slices.ContainsFunc(result.Rules, func(rule check.Rule) bool { return rule.AnyHost })
}
