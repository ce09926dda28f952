package storage

import (
	"context"
	"sync/atomic"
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
	c.mu.Lock()
	latest := c.settings
	c.mu.Unlock()
	return RulesOf(c, latest)
}

// RulesOf returns one router's rules with the manager's changes applied. A router that Traefik has replaced
// still serves for a while, and must not meet the rules of its successor.
func RulesOf(c *Cache, s *config.Settings) []*config.Rule {
	c.mu.Lock()
	rules, current := c.rules, (c.informed || c.rules == nil) && c.settings == s
	c.mu.Unlock()
	if current {
		return rules
	}
	return rulesUnder(c, s)
}

// rulesUnder first gives the agent a moment to say which rules the manager has changed.
func rulesUnder(c *Cache, s *config.Settings) []*config.Rule {
	if s.Rules == nil {
		return nil
	}
	lease.NewFence(c.Link, host.Now())
	c.mu.Lock()
	defer c.mu.Unlock()
	c.informed = true
	return withOverrides(s.Rules, c.overrides, config.RecordOf(s, c.record))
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

func (c *Cache) override(changes map[string]*wire.RuleChange) {
	overrides := receiveSiteRules(c.SiteRules, changes)
	c.mu.Lock()
	defer c.mu.Unlock()
	before := c.overrides
	c.overrides = overrides
	noteRecords(c)
	if changesRules(before) || changesRules(overrides) {
		atomic.StoreInt64(c.ChangedAt, host.Now())
	}
	c.applyOverrides()
}

// changesRules is false if the agent has only its records of the settings.
func changesRules(overrides map[string]*wire.RuleChange) bool {
	for name := range overrides {
		if name != sumRule && name != recordRule {
			return true
		}
	}
	return false
}

func (c *Cache) applyOverrides() {
	renewRecord(c)
	c.rules = withOverrides(c.settings.Rules, c.overrides, c.record)
}

func withOverrides(configured []*config.Rule, overrides map[string]*wire.RuleChange, record *config.Record) []*config.Rule {
	var rules []*config.Rule
	for _, rule := range configured {
		rules = append(rules, overridden(rule, overrides[rule.Name], config.StoredAs(record, rule.Name)))
	}
	return rules
}

func overridden(rule *config.Rule, change *wire.RuleChange, storedAs string) *config.Rule {
	if change == nil && storedAs == rule.StoredAs {
		return rule
	}
	changed := *rule
	changed.StoredAs = storedAs
	if change == nil {
		return &changed
	}
	if change.State != wire.StateUnchanged {
		changed.Disabled = change.State == wire.StateDisabled
	}
	if ttl, err := config.ParseTTL(change.TTL); change.TTL != "" && err == nil {
		changed.TTL = ttl
	}
	return &changed
}
