package lease

import "github.com/traefik-lscache/traefik-lscache/plugin/purge"

// HeldUntil reports whether no purge has matched the subject between a fence and a visitor's arrival. What was
// asked for at the fence may then go to that visitor, whatever has been purged since: the visitor's request began
// before any such purge returned.
func HeldUntil(l *Link, f, arrival *Fence, subject *purge.Subject) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if arrival == f || (!arrival.lapsed && arrival.era <= f.era && arrival.purges <= f.purges) {
		return true
	}
	if arrival.lapsed || arrival.era != f.era || f.purges < l.forgotten {
		return holds(l, f, subject)
	}
	for at := f.purges; at < arrival.purges; at++ {
		if purging := l.history[at%historySize]; (f.ownPurge == "" || purging.ID != f.ownPurge) && matches(purging, subject) {
			return false
		}
	}
	return true
}
