package storage

import (
	"fmt"
	"hash/crc32"
	"strconv"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// The agent keeps the digest of a middleware's settings as a change to this rule, which no configured
// rule can be named. Agents of every release store it, as long as it is written like a ttl.
const settingsRule = "*settings"

// adoption knows under which settings the store's entries were made.
type adoption struct {
	mu       sync.Mutex
	marks    map[string]string // of the settings that this Traefik last served under
	digest   string
	recorded string // the last digest that it has compared with the agent's
}

// Adopt purges what other settings have stored. Marks keep such entries from being served, but they
// would come back with their settings, and may have missed purges meanwhile. It reports false if it
// must be called again, because the agent is away.
func Adopt(c *Cache) bool {
	a := &c.adoption
	a.mu.Lock()
	defer a.mu.Unlock()
	attached := lease.NewFence(c.Link, host.Now()).Agent != nil
	c.mu.Lock()
	s, record := c.settings, c.overrides[settingsRule]
	c.mu.Unlock()
	marks := s.Marks
	digest := strconv.FormatUint(uint64(crc32.ChecksumIEEE([]byte(fmt.Sprint(marks))))+1, 10)

	outdated := outdatedBy(c, a.marks, marks)
	if attached && a.recorded == "" && record != nil && record.TTL != digest && record.TTL != a.digest {
		outdated = []*purge.Selector{{Middleware: c.name}}
	}
	if outdated != nil {
		c.Purge("settings", outdated)
	}
	a.marks = marks
	a.digest = digest
	if attached && a.recorded != digest {
		if record == nil || record.TTL != digest || a.recorded != "" {
			recordDigest(c, digest)
		}
		a.recorded = digest
	}
	return attached || c.Link.Client == nil
}

// outdatedBy spares the entries of the rules that have not changed.
func outdatedBy(c *Cache, before, after map[string]string) []*purge.Selector {
	if before != nil && before[""] != after[""] {
		return []*purge.Selector{{Middleware: c.name}}
	}
	var selectors []*purge.Selector
	for rule, mark := range before {
		if after[rule] != mark {
			selectors = append(selectors, &purge.Selector{Middleware: c.name, Rule: rule})
		}
	}
	return selectors
}

// recordDigest may fail. The next Traefik to start then purges once more than it had to.
func recordDigest(c *Cache, digest string) {
	host.Go(func() { _ = c.SetRules([]*wire.RuleChange{{Rule: settingsRule, TTL: digest}}) })
}
