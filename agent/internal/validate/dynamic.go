package validate

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/check"
)

const fileProvider = "file"

var (
	hostMatcher = regexp.MustCompile("^Host\\(\\s*[`\"]([^`\"*]+)[`\"]\\s*\\)$")
	innermost   = regexp.MustCompile(`(^|[^\w!])\(((?:[^()]|\w+\([^()]*\))*)\)`)
)

// addDynamic reads the file provider's configuration.
func (s *Set) addDynamic(at place, document any) {
	s.addHTTP(at.below("http"), fileProvider, field(document, "http"), "")
	s.findStrays(at, document)
}

// addHTTP reads what files and labels have in common. backend serves the routers that name no service.
func (s *Set) addHTTP(at place, provider string, http any, backend string) {
	middlewares := section(http, "middlewares")
	for _, name := range keys(middlewares) {
		s.middlewares = append(s.middlewares, &middleware{
			place: at.below("middlewares." + name), identity: identity{provider: provider, name: name}, spec: mapping(middlewares[name]),
		})
	}
	routers := section(http, "routers")
	for _, name := range keys(routers) {
		r := &router{place: at.below("routers." + name), hosts: hostsOf(text(routers[name], "rule")), backend: backend}
		r.byAddress = admitsByAddress(text(routers[name], "rule"))
		if service := text(routers[name], "service"); service != "" {
			r.backend = strings.TrimSuffix(service, "@"+provider)
		}
		for _, used := range words(routers[name], "middlewares") {
			r.middlewares = append(r.middlewares, reference(used, identity{provider: provider}))
		}
		for _, key := range keys(mapping(routers[name])) {
			if !strings.EqualFold(key, "middlewares") && check.Resembles(key, "middlewares") {
				s.note(Error, r.below(key), "Traefik does not know this key; write middlewares")
			}
		}
		s.routers = append(s.routers, r)
	}
}

// findStrays reports settings that a wrong word or indentation has put where Traefik does not look.
func (s *Set) findStrays(at place, document any) {
	rest := map[string]any{}
	for key, value := range mapping(document) {
		switch strings.ToLower(key) {
		case "experimental", "extraobjects", "providers":
		case "http":
			for inner, content := range mapping(value) {
				if !strings.EqualFold(inner, "middlewares") || mapping(content) == nil {
					rest[key+"."+inner] = content
				}
			}
		default:
			rest[key] = value
		}
	}
	if path := pathTo(rest, []string{"plugin"}); path != "" {
		s.note(Error, at.below(path), "Traefik does not look for a plugin here; it belongs below http.middlewares.NAME")
	}
}

// reference reads NAME or NAME@PROVIDER, as written by something that belongs to from.
func reference(written string, from identity) identity {
	name, provider, qualified := strings.Cut(written, "@")
	if qualified {
		return identity{provider: provider, name: name}
	}
	from.name = name
	return from
}

// hostsOf returns the hosts that a rule is confined to, or nil if that is not plain to see.
func hostsOf(rule string) []string {
	// A group of alternatives that are all hosts is as good as one host.
	for range 4 {
		rule = innermost.ReplaceAllStringFunc(rule, func(group string) string {
			parts := innermost.FindStringSubmatch(group)
			if hosts := hostsOf(parts[2]); hosts != nil {
				return parts[1] + "Host(`" + strings.Join(hosts, " ") + "`)"
			}
			return parts[1] + "Other()"
		})
	}
	var hosts []string
	for alternative := range strings.SplitSeq(rule, "||") {
		found := len(hosts)
		for term := range strings.SplitSeq(alternative, "&&") {
			if match := hostMatcher.FindStringSubmatch(strings.TrimSpace(term)); match != nil {
				hosts = append(hosts, strings.Fields(strings.ToLower(match[1]))...)
			}
		}
		if len(hosts) == found {
			return nil
		}
	}
	return hosts
}
