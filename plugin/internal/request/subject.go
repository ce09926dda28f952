package request

import (
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Site returns the scope of the request's tags and purges.
func Site(r *Request) string {
	return SiteOfHost(r.Reader.Settings, r.HTTP.Host)
}

// SiteOfHost is Site for a request that has not been described yet.
func SiteOfHost(s *config.Settings, host string) string {
	if s.Site != "" {
		return s.Site
	}
	if site := purge.SiteOf(host); site != "" {
		return site
	}
	return "-" // in a selector, no site would mean every site
}

// Subject describes the request's resource for purges. rule may be nil.
func Subject(r *Request, primary string, rule *config.Rule) *purge.Subject {
	names := Names(r)
	subject := &purge.Subject{
		Middleware: r.Reader.Middleware, Site: Site(r), Host: strings.ToLower(r.HTTP.Host), URL: names[0], Key: primary,
	}
	if len(names) > 1 && r.For != ForValue {
		subject.Aliases = names[1:]
	}
	if rule != nil {
		subject.Rule = rule.StoredAs
		if SharedByHosts(rule) {
			subject.Host = purge.AnyHost
		}
	}
	return subject
}

// SharedByHosts reports whether a rule's key gives one entry to all hosts.
func SharedByHosts(rule *config.Rule) bool {
	for _, part := range rule.Key {
		if part.Kind == "host" || (part.Kind == "header" && part.Name == "Host") {
			return false
		}
	}
	return rule.Key != nil && !rule.KV
}

// Names returns each URL under which people know the request's page. The first is the one that
// visitors see, which earlier middlewares and proxies may have changed. The backend's is among them.
func Names(r *Request) []string {
	routed := routedPath(r)
	if routed == "" && len(r.HTTP.Header["X-Forwarded-Prefix"]) == 0 {
		return []string{purge.NormalURL(r.Target)}
	}
	return namesBehindRewrite(r, routed)
}

// maxPrefixes bounds the names of a request that has passed many proxies.
const maxPrefixes = 4

func namesBehindRewrite(r *Request, routed string) []string {
	path, _, _ := strings.Cut(r.Target, "?")
	query, prefixes := r.Target[len(path):], r.HTTP.Header["X-Forwarded-Prefix"]
	var paths []string
	if routed != "" {
		paths = publicPaths(r, routed)
	}
	for i := 0; routed == "" && i < len(prefixes) && i < maxPrefixes; i++ {
		prefix := joinPrefixes(prefixes[i:])
		paths = append(paths, prefix+path)
		if path == "/" && prefix != "" {
			paths = append(paths, prefix) // stripPrefix makes / of both /shop and /shop/
		}
	}
	var names []string
	for _, name := range append(paths, path) {
		names = purge.AppendNew(names, purge.NormalURL(name+query))
	}
	return names
}

// publicPaths returns the routed path, and the same behind what a proxy in front of Traefik took off.
func publicPaths(r *Request, routed string) []string {
	prefixes := r.HTTP.Header["X-Forwarded-Prefix"]
	outer := 0
	for outer < len(prefixes) && !strings.HasPrefix(routed, joinPrefixes(prefixes[outer:])) {
		outer++
	}
	whole := joinPrefixes(prefixes[:outer]) + routed
	if r.For == ForValue {
		return []string{whole}
	}
	// That prefix may just as well be one that addPrefix put on and stripPrefix took off again.
	return []string{routed, whole}
}

// routedPath returns the path that Traefik routed, or "" if stripPrefix alone explains the request's.
// Values keep the name that they have always had.
func routedPath(r *Request) string {
	added, known := addedPrefix(r.Reader.Keys.addition)
	if r.routed != "" || r.For == ForValue || (known && added == "") {
		return r.routed
	}
	return routedBehindAddition(r, added)
}

func routedBehindAddition(r *Request, added string) string {
	// An include was not routed, but visitors may ask for the same URL.
	if r.Include && !r.routedHere {
		if rest, found := strings.CutPrefix(purge.PathOf(r.Target), added+"/"); found && added != "" {
			return Prefix(r) + "/" + rest
		}
		return ""
	}
	routed := host.RoutedPath(r.HTTP.Context())
	if onlyStripped(routed, r.HTTP.Header["X-Forwarded-Prefix"], r.Target) {
		return ""
	}
	return routed
}

// onlyStripped reports whether the target is what some of the last prefixes leave of the routed path.
// Slashes do not count, since stripPrefix adds and drops them.
func onlyStripped(routed string, prefixes []string, target string) bool {
	wanted, rest := withoutSlashes(routed), withoutSlashes(target)
	for i := len(prefixes) - 1; i >= 0 && len(rest) < len(wanted); i-- {
		rest = withoutSlashes(prefixes[i]) + rest
	}
	return rest == wanted
}

func withoutSlashes(uri string) string {
	return strings.ReplaceAll(unescapedPath(uri), "/", "")
}

func unescapedPath(uri string) string {
	path, err := url.PathUnescape(purge.PathOf(uri))
	if err != nil {
		return purge.PathOf(uri)
	}
	return path
}

// Prefix returns what earlier middlewares and proxies took off the path.
func Prefix(r *Request) string {
	return joinPrefixes(r.HTTP.Header["X-Forwarded-Prefix"])
}

func joinPrefixes(parts []string) string {
	if len(parts) == 0 {
		return ""
	}
	return strings.ReplaceAll(strings.ReplaceAll(strings.Join(parts, "\n")+"\n", "/\n", ""), "\n", "")
}

// noteRoutedPath does not trust X-Replaced-Path: Traefik adds to that header, but lets a visitor's own through.
func noteRoutedPath(r *Request) {
	if r.routed = host.RoutedPath(r.HTTP.Context()); r.routed == "" {
		r.Pass = reason.Ambiguous
	}
}

// replacedHonestly reports whether X-Replaced-Path starts with the path that was routed.
func replacedHonestly(r *Request) bool {
	routed, _ := url.PathUnescape(r.routed)
	claimed, err := url.PathUnescape(r.HTTP.Header["X-Replaced-Path"][0])
	return err == nil && (routed == claimed || routed == Prefix(r)+claimed)
}
