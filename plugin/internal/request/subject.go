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
	if site := r.Reader.Settings.Site; site != "" {
		return site
	}
	if site := purge.SiteOf(r.HTTP.Host); site != "" {
		return site
	}
	return "-" // in a selector, no site would mean every site
}

// Subject describes the request's resource for purges. rule may be nil.
func Subject(r *Request, primary string, rule *config.Rule) *purge.Subject {
	subject := &purge.Subject{
		Middleware: r.Reader.Middleware, Site: Site(r), Host: strings.ToLower(r.HTTP.Host), URL: PublicURL(r), Key: primary,
	}
	if rule != nil {
		subject.Rule = rule.Name
	}
	return subject
}

// PublicURL undoes what earlier middlewares did to the path, since operators purge the URLs that they see.
func PublicURL(r *Request) string {
	if r.routed == "" {
		return purge.NormalURL(Prefix(r) + r.Target)
	}
	path, _, _ := strings.Cut(r.Target, "?")
	if strings.HasPrefix(r.routed, Prefix(r)) {
		return purge.NormalURL(r.routed + r.Target[len(path):])
	}
	return purge.NormalURL(Prefix(r) + r.routed + r.Target[len(path):])
}

// Prefix returns what earlier middlewares and proxies took off the path.
func Prefix(r *Request) string {
	parts := r.HTTP.Header["X-Forwarded-Prefix"]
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
