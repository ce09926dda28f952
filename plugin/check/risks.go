package check

import (
	"fmt"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// Risks lists the valid settings that may share a private page, serve an outdated one, or have no effect.
type Risks struct {
	// Warnings have the form "key: cause; cure". The safe cure comes first.
	Warnings []string
	// OpenStores names the kv rules that take a write from whoever reaches the middleware.
	OpenStores []string
}

// RisksOf reads the same keys as Settings. It finds nothing in settings that have a mistake.
func RisksOf(raw map[string]interface{}) *Risks {
	found := config.Inspect(raw)
	r := &Risks{}
	if len(found.Mistakes) > 0 {
		return r
	}
	s := found.Settings
	r.ofSharing(s)
	if s.PurgeAllowed.HasEverybody() {
		r.warn("purgeAllowed", "anybody can empty the cache, and use the manager API if it is on; list the addresses that purge, or set manager.token")
	}
	for i, rule := range s.Rules {
		r.ofRule(rule)
		r.ofOrder(s.Rules[:i], rule)
	}
	if s.Agent.Network == "" {
		r.withoutAgent(s, raw)
	}
	return r
}

func (r *Risks) warn(key, format string, args ...interface{}) {
	r.Warnings = append(r.Warnings, key+": "+fmt.Sprintf(format, args...))
}

func (r *Risks) ofSharing(s *config.Settings) {
	// A preset's own list holds only for responses whose LiteSpeed plugin tells visitors apart in another way.
	if s.IgnoreVary["Cookie"] && !s.PresetIgnoreVary["Cookie"] {
		r.warn("ignoreVary", "the backend says Vary: Cookie when a page depends on who is logged in, so ignoring it can give one visitor's page to another; "+
			"remove Cookie, and use preset: web or list the analytics cookies in stripCookies")
	}
	if s.IgnoreVary["Authorization"] {
		r.warn("ignoreVary", "ignoring Vary: Authorization can give one caller's response to another; remove it, and use a rule with private: true")
	}
	for _, name := range s.StripCookies {
		if name == "*" {
			r.warn("stripCookies", "* calls every cookie harmless, a login cookie too, so one visitor's page can reach another; "+
				"use preset: web, or list only the cookies that the backend never reads")
		}
	}
}

func (r *Risks) ofRule(rule *config.Rule) {
	if rule.KV {
		if letsAnybodyWrite(rule.When) {
			r.OpenStores = append(r.OpenStores, rule.Name)
		}
		return
	}
	if rule.TTL == config.TTLForever {
		r.warn("rules", "%s has ttl: 0, which keeps a response for ever and does not turn caching off; "+
			"to keep these requests out of the cache use noCache, and to keep them for long write a time, such as 365d", rule.Name)
	}
	storesPages := rule.Codes == nil || rule.Codes[200] || rule.AllCodes
	if rule.TTL >= 0 && storesPages && matchesAllPaths(rule.When) {
		r.warn("rules", "%s gives its ttl to all paths and overrides the backend's no-cache, which hides changes and can share a personal page; "+
			"use defaultTtl with preset: web, or narrow the rule with if", rule.Name)
	}
	if rule.Force && !rule.Private {
		r.ofForce(rule)
	}
}

func (r *Risks) ofForce(rule *config.Rule) {
	for _, part := range rule.Key {
		if part.Kind == "cookie" || part.Kind == "header" {
			r.warn("rules", "%s has force, so it stores private pages; add private: true, or make sure that its key has all that tells visitors apart", rule.Name)
			return
		}
	}
	r.warn("rules", "%s has force, so one visitor's private page goes to the next; add private: true, which keeps a copy for each, "+
		"or add what tells them apart to its key, as in method.scheme.host.uri.header_Authorization", rule.Name)
}

// ofOrder leaves out disabled rules, which the manager API may put in each other's place.
func (r *Risks) ofOrder(earlier []*config.Rule, rule *config.Rule) {
	for _, other := range earlier {
		if !rule.Disabled && !other.Disabled && implies(rule.When, other.When) {
			r.warn("rules", "%s never applies, because %s comes first and matches all its requests; put %s before %s", rule.Name, other.Name, rule.Name, other.Name)
			return
		}
	}
}

func (r *Risks) withoutAgent(s *config.Settings, raw map[string]interface{}) {
	const cure = ", and the middleware has no agent; set agent"
	for _, key := range []string{"agentTimeout", "agentToken", "agentTokenFile", "agentTokenEnv", "agentTLS", "storeDir", "queueDir"} {
		if isGiven(raw, key) {
			r.warn(key, "it has no effect"+cure+", or remove it")
		}
	}
	if s.Memory == 0 {
		r.warn("memory", "nothing is stored, because the memory tier is off"+cure)
	}
	if isGiven(raw, "maxObjectSize") && s.MaxObjectSize > s.MemoryObjectSize {
		r.warn("maxObjectSize", "a body larger than memoryObjectSize needs the disk"+cure)
	}
	if s.SliceSize > s.MemoryObjectSize {
		r.warn("sliceSize", "a slice larger than memoryObjectSize needs the disk"+cure)
	}
	for _, rule := range s.Rules {
		if rule.KV {
			r.warn("rules", "%s answers 503, because the agent keeps the key-value data"+cure, rule.Name)
		} else if !rule.Memory && rule.Disk != config.DiskOff {
			r.warn("rules", "%s stores nothing, because its memory is off"+cure, rule.Name)
		}
	}
}

// isGiven also finds a section that is written as "section.key".
func isGiven(raw map[string]interface{}, key string) bool {
	for written, value := range raw {
		top, _, _ := strings.Cut(written, ".")
		if spelling.Fold(top) == spelling.Fold(key) && value != nil && fmt.Sprint(value) != "" {
			return true
		}
	}
	return false
}
