package store

import "github.com/traefik-lscache/traefik-lscache/agent/internal/index"

// EachScope visits the scopes of one site, or of all if it is empty. visit must not use the store.
func (s *Store) EachScope(site string, visit func(scope index.Scope, entries, bytes int64)) {
	if s.awaitLoad() != nil {
		return
	}
	s.writes.Lock()
	defer s.writes.Unlock()
	s.index.EachScope(site, visit)
}
