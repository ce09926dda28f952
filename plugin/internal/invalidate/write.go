package invalidate

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// ofWrite returns what an unsafe request has changed (RFC 9111, 4.4), and what a POST flushes.
func ofWrite(c *storage.Cache, r *request.Request, status int, header http.Header) []*purge.Selector {
	if status == httpx.StatusCancelled {
		status = http.StatusOK // the backend may have done it all the same
	}
	var selectors []*purge.Selector
	if uris := policy.Invalidated(r.HTTP, status, header); len(uris) > 0 && policy.Invalidates(r.Reader.Settings, r.HTTP) {
		selectors = inEachMiddleware(r, changed(c, r, uris, status))
	}
	if r.HTTP.Method == http.MethodPost && r.Reader.Settings.AutoFlush && request.ClientOf(r.Visitor) != "" && !policy.NoAutoFlush(header) {
		selectors = append(selectors, &purge.Selector{Scope: purge.ScopePrivate, Site: request.Site(r), Client: request.ClientOf(r.Visitor)})
	}
	for _, selector := range selectors {
		selector.Implied = true
	}
	return selectors
}

// changed takes the request's own URI, followed by those that it or its response names.
func changed(c *storage.Cache, r *request.Request, uris []string, status int) []*purge.Selector {
	var selectors, others []*purge.Selector
	names := request.Names(r)
	for i, name := range names {
		// Another router may lead to the same page of the backend.
		if len(name) <= request.MaxKeyLength && (i == 0 || purge.Specific(name, names[0])) {
			selectors = append(selectors, &purge.Selector{Kind: purge.KindURL, Value: name})
		}
	}
	selectors = append(selectors, ruleKeys(c, r, "")...)
	for _, uri := range uris[1:] {
		if len(uri) <= request.MaxKeyLength {
			others = append(others, &purge.Selector{Kind: purge.KindURL, Value: request.KeyedTarget(r.Reader.Keys, purge.NormalURL(uri))})
			others = append(others, ruleKeys(c, r, uri)...)
		}
	}
	for _, folder := range policy.ChangedFolders(r.HTTP, status) {
		if len(folder) <= request.MaxKeyLength {
			others = append(others, &purge.Selector{Kind: purge.KindPrefix, Value: purge.NormalURL(folder)})
		}
	}
	return append(selectors, withPublicNames(r, others)...)
}

// inEachMiddleware lets a write reach the pages that another middleware has stored, since writes often
// have a router of their own, with a guard. That middleware may have another site, so the host is named too.
func inEachMiddleware(r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	all := inSite(r, selectors)
	for _, selector := range selectors {
		if selector.Site != "" && r.HTTP.Host != "" && r.HTTP.Host != purge.AnyHost {
			byHost := *selector
			byHost.Site = ""
			byHost.Host = strings.ToLower(r.HTTP.Host)
			all = append(all, &byHost)
		}
	}
	return all
}
