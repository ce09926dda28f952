package plugin

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/logs"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	purgeHeader  = "X-Litespeed-Purge"
	purgeHeader2 = "X-Litespeed-Purge2"
)

func mayPurge(h *handler, req *http.Request) bool {
	return h.settings.PurgeAllowed.Contains(h.settings.ClientIP(req))
}

// servePurge answers a PURGE request: it runs the request's purge header, or else purges its URL.
func servePurge(h *handler, x *exchange) {
	x.rw.Header().Set("Cache-Control", "no-store")
	cache.Count(h.cache, "purge", "", "", 0, nil)
	if !mayPurge(h, x.req) && !h.manager.HasToken(x.req) {
		http.Error(x.rw, fmt.Sprintf("the address %s is not in purgeAllowed", h.settings.ClientIP(x.req)), http.StatusForbidden)
		return
	}
	selectors := parsePurges(h, x, x.req.Header)
	if x.req.Header[purgeHeader] == nil && x.req.Header[purgeHeader2] == nil {
		selectors = ownURL(h, x)
	}
	if len(selectors) == 0 {
		http.Error(x.rw, "X-LiteSpeed-Purge names nothing to purge; try *, tag=NAME or url=/PATH", http.StatusBadRequest)
		return
	}
	count := h.cache.Purge("request", selectors)
	x.rw.Header().Set("X-Litespeed-Purge-Ok", strconv.FormatInt(count, 10))
	x.rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	_, _ = fmt.Fprintf(x.rw, "purged %d\n", count)
}

// ownURL also covers the keys that rules would give a GET of the URL, which other URLs may share.
func ownURL(h *handler, x *exchange) []*purge.Selector {
	selectors := []*purge.Selector{{Kind: purge.KindURL, Value: publicURL(x.req, x.uri), Site: siteOf(h, x.req)}}
	get := &exchange{req: x.req.Clone(x.req.Context())}
	get.req.Method = http.MethodGet
	get.req.Header.Del("Authorization")
	identify(h, get)
	matchRules(h, get)
	completeKeys(h, get, http.MethodGet)
	for _, c := range append(get.choices, &choice{rule: get.rule, key: get.key}) {
		if c.rule != nil && c.rule.Key != nil {
			selectors = append(selectors, &purge.Selector{Kind: purge.KindKey, Value: c.key, Middleware: h.cache.Name()})
		}
	}
	return selectors
}

// parsePurges reads the purge headers of a request or response, within the request's site.
func parsePurges(h *handler, x *exchange, header http.Header) []*purge.Selector {
	site := siteOf(h, x.req)
	parsed, overflow := purge.Parse(append(append([]string{}, header[purgeHeader]...), header[purgeHeader2]...))
	if overflow {
		logs.Errorf("the purge headers for %.200q are past their limits, so the whole site %.200q is purged", x.req.URL.Path, site)
		return []*purge.Selector{{Site: site}}
	}
	var selectors []*purge.Selector
	prefix := prefixOf(x.req)
	for _, selector := range parsed {
		selector.Site = site
		selectors = append(selectors, selector)
		if selector.Kind != purge.KindURL {
			continue
		}
		selector.Value = key.Trim(h.keys, selector.Value)
		if prefix != "" {
			// A backend behind stripPrefix may write its URLs with the prefix or without.
			prefixed := *selector
			prefixed.Value = purge.NormalURL(prefix) + selector.Value
			selectors = append(selectors, &prefixed)
		}
	}
	return selectors
}

// purgeFor applies all that a response purges, as one purge that does not count against the response itself.
func purgeFor(h *handler, x *exchange, fence *link.Fence, status int, header http.Header) {
	request := &wire.PurgeRequest{Source: "backend"}
	if header[purgeHeader] != nil || header[purgeHeader2] != nil {
		request.Selectors = scopedForBackend(parsePurges(h, x, header), x, header)
	} else {
		request.Source = "invalidation"
	}
	// A POST that is cached is a query, and changes nothing.
	if x.key == "" {
		request.Selectors = append(request.Selectors, invalidations(h, x, status, header)...)
	}
	if len(request.Selectors) == 0 {
		return
	}
	request.ID = link.NewID()
	h.cache.Link.Excuse(fence, request.ID)
	h.cache.Link.Purge(request)
}

// scopedForBackend keeps a private purge to the requesting client, and lets a public * reach private entries too.
func scopedForBackend(parsed []*purge.Selector, x *exchange, header http.Header) []*purge.Selector {
	var selectors []*purge.Selector
	for _, selector := range parsed {
		if selector.Scope != purge.ScopePrivate {
			if selector.Kind == purge.KindAll {
				selector.Scope = purge.ScopeAny
			}
			selectors = append(selectors, selector)
			continue
		}
		for _, client := range clientsOf(x, header) {
			own := *selector
			own.Client = client
			selectors = append(selectors, &own)
		}
	}
	return selectors
}

// clientsOf names the visitor before and after the response, since logging in or out changes the name.
func clientsOf(x *exchange, header http.Header) []string {
	var clients []string
	before := key.ClientOf(x.visitor)
	if before != "" {
		clients = append(clients, before)
	}
	if after := key.ClientOf(visitorAfter(x.visitor, header)); after != "" && after != before {
		clients = append(clients, after)
	}
	return clients
}

// invalidations returns what an unsafe request has changed (RFC 9111, 4.4), and what a POST flushes.
func invalidations(h *handler, x *exchange, status int, header http.Header) []*purge.Selector {
	var selectors []*purge.Selector
	site := siteOf(h, x.req)
	for i, uri := range policy.Invalidated(x.req, status, header) {
		urls := []string{publicURL(x.req, x.uri)}
		if i > 0 {
			uri = purge.NormalURL(key.Trim(h.keys, uri))
			urls = union([]string{uri}, []string{purge.NormalURL(prefixOf(x.req)) + uri})
		}
		for _, url := range urls {
			if len(url) <= maxKeyLength {
				selectors = append(selectors, &purge.Selector{Kind: purge.KindURL, Value: url, Site: site, Middleware: h.cache.Name()})
			}
		}
	}
	if x.req.Method == http.MethodPost && h.settings.AutoFlush && key.ClientOf(x.visitor) != "" && !policy.NoAutoFlush(header) {
		selectors = append(selectors, &purge.Selector{Scope: purge.ScopePrivate, Site: site, Client: key.ClientOf(x.visitor)})
	}
	return selectors
}
