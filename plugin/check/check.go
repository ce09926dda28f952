// Package check lets a program outside Traefik read a middleware's settings with the plugin's own parser.
package check

import (
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// Result is what the parser makes of one middleware. Each message has the form "key: cause; cure".
type Result struct {
	Mistakes  []string // Traefik would take the middleware's routers out of service
	Doubts    []string // the plugin would load these, log them, and cache less
	Unchecked []string // files and variables that cannot be read from here

	Rules []Rule
}

// Rule is what bears on whether a rule shares more than the backend allows.
type Rule struct {
	Name     string
	Force    bool // it overrides private, no-store and Authorization
	Personal bool // its key has a cookie or a header
	AnyHost  bool // its key lacks the host
}

// Settings reads the keys under the plugin's name, as a provider hands them over.
func Settings(raw map[string]interface{}) *Result {
	found := config.Inspect(raw)
	result := &Result{Mistakes: found.Mistakes, Doubts: found.Doubts, Unchecked: found.Unchecked}
	for _, rule := range found.Settings.Rules {
		personal, anyHost := false, rule.Key != nil && !rule.KV
		for _, part := range rule.Key {
			personal = personal || part.Kind == "cookie" || part.Kind == "header"
			anyHost = anyHost && part.Kind != "host"
		}
		result.Rules = append(result.Rules, Rule{Name: rule.Name, Force: rule.Force, Personal: personal, AnyHost: anyHost})
	}
	return result
}

// Resembles reports whether typed is meant, or within one slip of it.
func Resembles(typed, meant string) bool {
	return spelling.Resembles(typed, meant)
}
