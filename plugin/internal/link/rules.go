package link

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// ChangeRules hands rule changes to the members. With complete, they replace all earlier ones.
func (l *Link) ChangeRules(changes []*wire.RuleChange, complete bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if complete {
		l.rules = map[string]*wire.RuleChange{}
	}
	for _, change := range changes {
		name := change.Middleware + "\n" + change.Rule
		merged := *change
		if earlier := l.rules[name]; earlier != nil {
			if merged.State == wire.StateUnchanged {
				merged.State = earlier.State
			}
			if merged.TTL == "" {
				merged.TTL = earlier.TTL
			}
		}
		l.rules[name] = &merged
	}
	for _, member := range l.members {
		member.SetRules(l.rulesOf(member))
	}
}

func (l *Link) rulesOf(member *Member) map[string]*wire.RuleChange {
	own := map[string]*wire.RuleChange{}
	for _, change := range l.rules {
		if change.Middleware == member.Name {
			own[change.Rule] = change
		}
	}
	return own
}
