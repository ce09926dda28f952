package storage

// Accept keeps a request from an entry that its settings would not have stored. It cannot reach the entries
// that no request finds any more, such as those of another site. They would miss purges, and come back with a
// rollback. So each configuration is compared with the one before it, which after a restart only the agent knows.

import (
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// The agent keeps these two as changes to rules, which no configured rule can be named, in the place of the ttl.
const (
	// sumRule has the First of a config.Record. Agents and plugins of every release know it.
	sumRule = "*settings"
	// recordRule has the whole record. An agent of release 9fe2afb or before refuses it.
	recordRule = "*version"
)

// succession knows what came before the present settings.
type succession struct {
	mu       sync.Mutex       // held for a whole Reconcile, and taken before the cache's lock
	settings *config.Settings // that this Traefik last served under
	record   *config.Record
	sent     string // the last record that the agent has been given, or has had already

	sending sync.Mutex // keeps the records in their order

	// The rest is guarded by the cache's lock.
	compared bool           // with the agent's record
	atAgent  *config.Record // nil if the agent has none
	reported map[string]bool
}

// Reconcile purges what the present settings have left out of reach, and delivers the purges that were made while
// the middleware had no agent. It must come before a router's first lookup. It reports false if it must be called again, because the agent is away.
func Reconcile(c *Cache) bool {
	h := &c.succession
	h.mu.Lock()
	defer h.mu.Unlock()
	attached := lease.NewFence(c.Link, host.Now()).Agent != nil
	c.mu.Lock()
	s, record, atAgent, sum, compares := c.settings, c.record, h.atAgent, c.overrides[sumRule], attached && !h.compared
	h.compared = h.compared || attached
	known := h.compared && (!compares || sum != nil)
	c.mu.Unlock()

	if attached {
		deliverKept(c, s.Agent.QueueDir, known)
	} else if known {
		deliverKept(c, "", known) // every request comes here while the agent is away, so the file must wait
	}
	var changes []*config.Change
	if h.settings != nil && h.settings != s {
		changes = config.Changes(h.record, record)
	}
	if compares && atAgent != nil {
		changes = append(changes, config.Changes(atAgent, record)...)
	} else if compares && sum != nil && sum.TTL != record.First {
		changes = append(changes, &config.Change{
			Setting: "a setting or a preset", Effect: "is not as it was before the upgrade, so all entries are dropped", Loses: true, Purge: &purge.Selector{},
		})
	}
	applyChanges(c, changes)
	h.settings = s
	h.record = record
	if attached {
		sendRecord(c, record, atAgent)
	}
	return attached || c.Link.Client == nil
}

// deliverKept discards the purges if the agent has not known the middleware, and so has nothing of it.
func deliverKept(c *Cache, dir string, known bool) {
	lease.DeliverKept(c.name, dir, func(selectors []*purge.Selector) {
		if known {
			c.Link.Purge(&wire.PurgeRequest{ID: lease.NewID(), Selectors: selectors, Source: "backend", Sender: "made while agent was not set"})
		}
	})
}

func applyChanges(c *Cache, changes []*config.Change) {
	var settings, sentences []string
	var selectors []*purge.Selector
	for _, change := range changes {
		if change.Loses {
			settings = append(settings, change.Setting)
			sentences = append(sentences, change.Setting+" "+change.Effect)
		}
		if change.Purge != nil {
			change.Purge.Middleware = c.name
			selectors = append(selectors, change.Purge)
		}
	}
	if settings != nil {
		announce(c, strings.Join(settings, ", "), strings.Join(sentences, "; "), selectors)
	}
}

// reportLoss says once for each configuration that a setting makes Accept drop entries.
func reportLoss(c *Cache, setting string) {
	c.mu.Lock()
	reported := c.succession.reported[setting]
	c.succession.reported[setting] = true
	c.mu.Unlock()
	if !reported {
		host.Go(func() {
			announce(c, setting, setting+" has changed, so the entries that it may have kept out are dropped as they are asked for", nil)
		})
	}
}

// announce tells Traefik's log, and the agent's log and dashboard, which settings cost entries. Those two learn
// it from a purge. Where there is nothing to purge at once, that is one of the empty key, which no entry has.
func announce(c *Cache, settings, sentence string, selectors []*purge.Selector) {
	host.Errorf("middleware %s: %s", c.name, sentence)
	if selectors == nil && c.Link.Attached() != nil {
		selectors = []*purge.Selector{{Middleware: c.name, Kind: purge.KindKey}}
	}
	if selectors != nil {
		c.Link.Purge(&wire.PurgeRequest{ID: lease.NewID(), Selectors: selectors, Source: "settings", Sender: settings + " of " + c.name + " changed"})
	}
}

// sendRecord may fail. The next Traefik to start then purges once more than it had to.
func sendRecord(c *Cache, record, atAgent *config.Record) {
	h, text := &c.succession, config.EncodeRecord(record)
	if h.sent == "" && atAgent != nil {
		h.sent = config.EncodeRecord(atAgent)
	}
	if h.sent != text {
		h.sent = text
		host.Go(func() { sendLatestRecord(c) })
	}
}

func sendLatestRecord(c *Cache) {
	h := &c.succession
	h.sending.Lock()
	defer h.sending.Unlock()
	h.mu.Lock()
	sum, whole := &wire.RuleChange{Rule: sumRule, TTL: h.record.First}, &wire.RuleChange{Rule: recordRule, TTL: h.sent}
	h.mu.Unlock()
	if c.SetRules([]*wire.RuleChange{sum, whole}) != nil {
		_ = c.SetRules([]*wire.RuleChange{sum})
	}
}

// noteRecords reads the agent's record from its rule changes. It needs the cache's lock.
func noteRecords(c *Cache) {
	h, whole, sum := &c.succession, c.overrides[recordRule], c.overrides[sumRule]
	h.atAgent = nil
	if whole != nil {
		h.atAgent = config.DecodeRecord(whole.TTL)
	}
	// An earlier release has run with other settings since, and has written only the sum.
	if h.atAgent != nil && sum != nil && sum.TTL != h.atAgent.First {
		h.atAgent = nil
	}
}

// renewRecord gives the present settings their record. Traefiks with the same settings must store a rule's entries
// under one name, so the agent's record counts for more than this one's own past. It needs the cache's lock.
func renewRecord(c *Cache) {
	h, before := &c.succession, c.record
	if h.atAgent != nil && (!h.compared || h.atAgent.Sum == c.settings.ReleasedSum) {
		before = h.atAgent
	}
	c.record = config.RecordOf(c.settings, before)
}

// outgoing is the last step of every purge that a request makes. It adds the names that the entries of
// moved rules bear. A middleware without an agent also keeps the purge for the time when it has one again.
func outgoing(c *Cache, selectors []*purge.Selector) []*purge.Selector {
	c.mu.Lock()
	s, record := c.settings, c.record
	c.mu.Unlock()
	all := append([]*purge.Selector{}, selectors...)
	for _, selector := range selectors {
		if selector.Rule != "" && config.StoredAs(record, selector.Rule) != selector.Rule {
			moved := *selector
			moved.Rule = config.StoredAs(record, selector.Rule)
			all = append(all, &moved)
		}
	}
	if c.Link.Client == nil {
		lease.KeepForAgent(c.name, s.Agent.QueueDir, all)
	}
	return all
}
