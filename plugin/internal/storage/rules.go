package storage

import (
	"context"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Like a purge, a change may have to wait out another plugin's lease.
const changeTimeout = 15 * time.Second

// Rules returns the configured rules with the manager's changes applied. The caller must not change them.
func (c *Cache) Rules() []*config.Rule {
	return RulesOf(c)
}

// RulesOf is Rules for the path of a hit.
func RulesOf(c *Cache) []*config.Rule {
	c.mu.Lock()
	rules, informed := c.rules, c.informed
	c.mu.Unlock()
	if informed {
		return rules
	}
	return firstRules(c)
}

// firstRules gives the agent a moment to say which rules the manager has changed.
func firstRules(c *Cache) []*config.Rule {
	lease.NewFence(c.Link, host.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.informed = true
	return c.rules
}

// SetRules returns once every attached plugin has the changes. It fails while the agent is away.
func (c *Cache) SetRules(changes []*wire.RuleChange) error {
	for _, change := range changes {
		change.Middleware = c.name
	}
	if c.Link.Client == nil {
		c.Link.ChangeRules(changes, false)
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), changeTimeout)
	request := &wire.SetRulesRequest{Rules: changes}
	_, err := c.Call(ctx, agentclient.SetRules, request.Encode())
	cancel()
	return err
}

func (c *Cache) override(overrides map[string]*wire.RuleChange) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.overrides = overrides
	if len(overrides) > 1 || overrides[settingsRule] == nil {
		forgetPasses(c)
	}
	c.applyOverrides()
}

func (c *Cache) applyOverrides() {
	var rules []*config.Rule
	for _, rule := range c.settings.Rules {
		rules = append(rules, overridden(rule, c.overrides[rule.Name]))
	}
	c.rules = rules
}

func overridden(rule *config.Rule, change *wire.RuleChange) *config.Rule {
	if change == nil {
		return rule
	}
	changed := *rule
	if change.State != wire.StateUnchanged {
		changed.Disabled = change.State == wire.StateDisabled
	}
	if ttl, err := config.ParseTTL(change.TTL); change.TTL != "" && err == nil {
		changed.TTL = ttl
	}
	return &changed
}
