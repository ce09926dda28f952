package admin

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func (m *Manager) changeRules(rw http.ResponseWriter, req *http.Request) {
	change, err := readChange(req.Header)
	if err != nil {
		http.Error(rw, err.Error(), http.StatusBadRequest)
		return
	}
	name := req.Header.Get("Name")
	everything := m.isEverything(name)
	if !everything && m.ruleNamed(name) == nil {
		m.unknownName(rw, name)
		return
	}
	var changes []*wire.RuleChange
	changed := map[string]bool{}
	for _, rule := range m.settings.Rules {
		if everything || rule.Name == name {
			changes = append(changes, &wire.RuleChange{Middleware: m.cache.Name(), Rule: rule.Name, State: change.State, TTL: change.TTL})
			changed[rule.Name] = true
		}
	}
	if len(changes) > 0 {
		err = m.cache.SetRules(changes)
	}
	if err != nil {
		host.Errorf("the rules of %s could not be changed: %v", m.cache.Name(), err)
		http.Error(rw, "the agent has not confirmed the change; try again", http.StatusServiceUnavailable)
		return
	}
	out := newReport()
	for _, rule := range m.cache.Rules() {
		if changed[rule.Name] {
			out.addRule(m.cache.Name(), rule)
		}
	}
	out.send(rw, req)
}

func readChange(header http.Header) (*wire.RuleChange, error) {
	change := &wire.RuleChange{TTL: strings.ToLower(header.Get("Ttl"))}
	state := header.Get("State")
	if header.Get("Name") == "" || (state == "" && change.TTL == "") {
		return nil, errors.New("send the header name, and state or ttl")
	}
	if change.TTL != "" && change.TTL != config.ConfiguredTTL {
		if _, err := config.ParseTTL(change.TTL); err != nil {
			return nil, fmt.Errorf("ttl: %w", err)
		}
	}
	if state == "" {
		return change, nil
	}
	enabled, err := config.ParseSwitch(state)
	if err != nil {
		return nil, fmt.Errorf("state: %.80q is not enable or disable", state)
	}
	change.State = wire.StateDisabled
	if enabled {
		change.State = wire.StateEnabled
	}
	return change, nil
}
