package invalidate

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// withPublicNames adds the public name of each URL that a backend has written. A backend behind
// stripPrefix or addPrefix may write either.
//
// An entry has both names. But one that an earlier release stored has only one, and an agent of such
// a release looks at only one.
func withPublicNames(r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	all := selectors
	public, backend, known := "", "", false
	for _, selector := range selectors {
		if selector.Kind != purge.KindURL && selector.Kind != purge.KindPrefix {
			continue
		}
		if !known {
			public, backend = mount(r)
			known = true
		}
		if rest, below := strings.CutPrefix(selector.Value, backend+"/"); below && public != backend && len(public) <= request.MaxKeyLength {
			translated := *selector
			translated.Value = public + "/" + rest
			all = append(all, &translated)
		}
	}
	return all
}

// mount returns the start of the request's public path and of its path at the backend, up to where they agree.
func mount(r *request.Request) (string, string) {
	public := purge.PathOf(request.Names(r)[0])
	backend := purge.PathOf(purge.NormalURL(r.Target))
	for {
		last := strings.LastIndexByte(backend, '/')
		if last < 0 || !strings.HasSuffix(public, backend[last:]) {
			return public, backend
		}
		public = strings.TrimSuffix(public, backend[last:])
		backend = backend[:last]
	}
}

// ruleKeys covers the keys that rules give a GET of a URL, which other hosts or paths may share. An
// empty uri stands for the request's own.
func ruleKeys(c *storage.Cache, r *request.Request, uri string) []*purge.Selector {
	keyed := false
	for _, rule := range r.Reader.Settings.Rules {
		keyed = keyed || (rule.Key != nil && !rule.KV)
	}
	if !keyed {
		return nil
	}
	get := request.Anonymous(r, uri)
	var selectors []*purge.Selector
	for _, choice := range append(get.Choices, &request.Choice{Rule: get.Selection.Rule, Key: get.Key}) {
		if choice.Rule != nil && choice.Rule.Key != nil && choice.Key != "" && !request.Oversized(get) {
			selectors = append(selectors, &purge.Selector{Kind: purge.KindKey, Value: choice.Key, Middleware: c.Name()})
		}
	}
	return selectors
}

// withSharedKeys lets a site's purge reach the entries that answer for it but were stored through
// another site, because their rule's key has no host.
func withSharedKeys(c *storage.Cache, r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	all := selectors
	for _, rule := range r.Reader.Settings.Rules {
		if r.Reader.Settings.Site != "" || !request.SharedByHosts(rule) {
			continue
		}
		for _, selector := range selectors {
			if selector.Site != "" {
				shared := throughoutMiddleware(c, selector)
				shared.Rule = rule.Name
				all = append(all, shared)
			}
		}
	}
	return all
}

// throughoutMiddleware returns a copy of a site's selector for all sites of the middleware.
func throughoutMiddleware(c *storage.Cache, selector *purge.Selector) *purge.Selector {
	wide := *selector
	wide.Site = ""
	wide.Middleware = c.Name()
	return &wide
}
