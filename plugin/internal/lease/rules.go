package lease

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// ChangeRules hands rule changes to the members that they concern. With complete, they replace all earlier ones.
func (l *Link) ChangeRules(changes []*wire.RuleChange, complete bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	// Members keep the maps that they are given, so changes go into new ones.
	changed := map[string]map[string]*wire.RuleChange{}
	if complete {
		for middleware := range l.rules {
			changed[middleware] = map[string]*wire.RuleChange{}
		}
	}
	for _, change := range changes {
		if changed[change.Middleware] == nil {
			changed[change.Middleware] = copyRules(l.rules[change.Middleware])
		}
		byRule := changed[change.Middleware]
		byRule[change.Rule] = merge(byRule[change.Rule], *change)
	}
	for middleware, byRule := range changed {
		member := l.named[middleware]
		if member != nil && !sameRules(l.rules[middleware], byRule) {
			member.SetRules(byRule)
		}
		l.rules[middleware] = byRule
	}
}

func merge(earlier *wire.RuleChange, change wire.RuleChange) *wire.RuleChange {
	if earlier != nil && change.State == wire.StateUnchanged {
		change.State = earlier.State
	}
	if earlier != nil && change.TTL == "" {
		change.TTL = earlier.TTL
	}
	return &change
}

func copyRules(rules map[string]*wire.RuleChange) map[string]*wire.RuleChange {
	copied := map[string]*wire.RuleChange{}
	for name, change := range rules {
		copied[name] = change
	}
	return copied
}

func sameRules(a, b map[string]*wire.RuleChange) bool {
	for name, change := range a {
		if other := b[name]; other == nil || other.State != change.State || other.TTL != change.TTL {
			return false
		}
	}
	return len(a) == len(b)
}
