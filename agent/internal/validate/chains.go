package validate

import (
	"regexp"
	"slices"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

// maxChain bounds the expansion of chains that hold each other.
const maxChain = 256

// A guard decides who gets a response. A plugin, or a middleware of another file, is known by its name alone.
var guardName = regexp.MustCompile(`(?i)auth|oidc|jwt|sso|ldap|apikey|login|allowlist|whitelist|geoblock|bouncer|crowdsec`)

// link is one middleware in a router's chain. found is nil if no file defines it.
type link struct {
	identity
	found *middleware
}

func (l link) isGuard() bool {
	if l.found == nil {
		return guardName.MatchString(l.name)
	}
	return guardName.MatchString(strings.Join(slices.Concat(keys(l.found.spec), keys(section(l.found.spec, "plugin"))), " "))
}

// use is one router's use of a cache.
type use struct {
	*router
	guards string
}

// is allows for manifests without a namespace, and for NAMESPACE-NAME@kubernetescrd.
func (m *middleware) is(wanted identity) bool {
	if m.provider != wanted.provider {
		return false
	}
	if m.name == wanted.name {
		return m.namespace == wanted.namespace || m.namespace == "" || wanted.namespace == ""
	}
	namespace, suffixed := strings.CutSuffix(wanted.name, "-"+m.name)
	return suffixed && m.provider == crdProvider && wanted.namespace == "" && (m.namespace == "" || m.namespace == namespace)
}

// find prefers the user's own file, since the files may be alternatives.
func (s *Set) find(wanted identity, file string) *middleware {
	var found *middleware
	for _, m := range s.middlewares {
		if m.is(wanted) && (found == nil || (m.file == file && found.file != file)) {
			found = m
		}
	}
	return found
}

// expand replaces each chain middleware by its members.
func (s *Set) expand(r *router) []link {
	var links []link
	pending := r.middlewares
	for steps := 0; len(pending) > 0 && steps < maxChain; steps++ {
		next := link{pending[0], s.find(pending[0], r.file)}
		pending = pending[1:]
		if next.found == nil || field(next.found.spec, "chain") == nil {
			links = append(links, next)
			continue
		}
		var members []identity
		items := list(next.found.spec, "chain", "middlewares")
		for _, item := range items {
			members = append(members, referenceIn(item, next.found.identity))
		}
		if items == nil {
			for _, name := range words(next.found.spec, "chain", "middlewares") {
				members = append(members, reference(name, next.found.identity))
			}
		}
		pending = append(members, pending...)
	}
	return links
}

func (s *Set) checkChains(caches map[*middleware]bool) {
	uses := map[*middleware][]use{}
	used := map[identity]bool{}
	for _, r := range s.routers {
		var guards []string
		var cache *middleware
		for _, l := range s.expand(r) {
			switch {
			case caches[l.found]:
				cache = l.found
				used[cache.identity] = true
				if guards == nil && !r.byAddress {
					s.warnOfOpenStores(r.place, cache)
				}
				s.compare(cache, use{r, strings.Join(guards, ", ")}, uses[cache])
				uses[cache] = append(uses[cache], use{r, strings.Join(guards, ", ")})
			case l.isGuard() && cache != nil:
				s.note(Warning, r.place, "%s comes after the cache %s, and a hit ends the chain, so anybody gets the stored pages; put %[1]s before %[2]s", l.name, cache.name)
			case l.isGuard():
				guards = append(guards, l.name)
			case l.found == nil:
				s.checkUnknown(r, l.identity, caches)
			}
		}
	}
	for _, m := range s.middlewares {
		if caches[m] && !used[m.identity] && len(s.routers) > 0 {
			s.note(Warning, m.place, "no router in these files uses it, so it caches nothing; add %s to a router's middlewares", m.name)
		}
		if len(s.routers) == 0 {
			s.warnOfOpenStores(m.place, m)
		}
	}
}

func (s *Set) warnOfOpenStores(at place, cache *middleware) {
	for _, rule := range cache.openStores {
		s.note(Warning, at, "anybody who reaches it can write to the key-value store of the rule %s, and so publish on this site; "+
			"put authentication before %s, or add ClientIP to the rule's if", rule, cache.name)
	}
}

// admitsByAddress reports a router's rule that plainly needs ClientIP to hold.
func admitsByAddress(rule string) bool {
	return strings.Contains(rule, "ClientIP(") && !strings.Contains(rule, "||") && !strings.Contains(rule, "!")
}

// checkUnknown speaks only of names close to a cache's, since any other may be defined elsewhere.
func (s *Set) checkUnknown(r *router, wanted identity, caches map[*middleware]bool) {
	for _, m := range s.middlewares {
		if !caches[m] || !check.Resembles(wanted.name, m.name) {
			continue
		}
		meant := m.name
		if m.provider != wanted.provider {
			meant += "@" + m.provider
		} else if m.namespace != wanted.namespace && m.name == wanted.name {
			meant += " in the namespace " + m.namespace
		}
		s.note(Error, r.place, "no file here defines its middleware %s, so Traefik answers 404; did you mean %s?", wanted.name, meant)
		return
	}
}

// compare warns where two routers may meet in one entry. With the host in each key, they must have a host in common.
func (s *Set) compare(cache *middleware, this use, earlier []use) {
	for _, other := range earlier {
		if !cache.anyHost && this.hosts != nil && other.hosts != nil && !slices.ContainsFunc(this.hosts, func(host string) bool { return slices.Contains(other.hosts, host) }) {
			continue
		}
		differs := "backend"
		if this.guards != other.guards {
			differs = "guard"
		} else if this.backend == other.backend {
			continue
		}
		s.note(Warning, this.place, "it shares the cache %s with %s, which has another %s, so one's page may be served through the other; "+
			"give each router a middleware of its own", cache.name, other.key, differs)
		return
	}
}
