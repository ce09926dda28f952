package invalidate

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stats"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Apply purges all that a response asks for or implies, as one purge that does not count against the
// response itself. It returns once the purge holds.
func Apply(c *storage.Cache, fence *lease.Fence, r *request.Request, status int, header http.Header) {
	purging := &wire.PurgeRequest{Source: "invalidation"}
	if Carries(header) {
		purging.Source = "backend"
		purging.Selectors = scopedForBackend(parse(c, r, header), r, header)
	}
	if named := groups(r, header); len(named) > 0 {
		purging.Source = "backend"
		purging.Selectors = append(purging.Selectors, named...)
	}
	// A POST that is cached is a query, and changes nothing.
	if r.Key == "" {
		purging.Selectors = append(purging.Selectors, invalidations(c, r, status, header)...)
	}
	if len(purging.Selectors) == 0 {
		return
	}
	purging.ID = lease.NewID()
	purging.Sender = stats.Sender(r.HTTP)
	c.Link.Excuse(fence, purging.ID)
	c.Link.Purge(purging)
}

// scopedForBackend keeps a private purge to the requesting client, and lets a public * reach private entries too.
func scopedForBackend(parsed []*purge.Selector, r *request.Request, header http.Header) []*purge.Selector {
	var selectors []*purge.Selector
	for _, selector := range parsed {
		if selector.Scope != purge.ScopePrivate {
			if policy.PurgesAll(r.Reader.Settings, selector) {
				selector.Kind = purge.KindAll
				selector.Value = ""
				selector.Scope = purge.ScopeAny
			}
			selectors = append(selectors, selector)
			continue
		}
		for _, client := range clientsOf(r, header) {
			forClient := *selector
			forClient.Client = client
			selectors = append(selectors, &forClient)
		}
	}
	return selectors
}

// clientsOf names the visitor before and after the response, since logging in or out changes the name.
func clientsOf(r *request.Request, header http.Header) []string {
	var clients []string
	before := request.ClientOf(r.Visitor)
	if before != "" {
		clients = append(clients, before)
	}
	if after := request.ClientOf(request.VisitorAfter(r.Visitor, header)); after != "" && after != before {
		clients = append(clients, after)
	}
	return clients
}

// invalidations returns what an unsafe request has changed (RFC 9111, 4.4), and what a POST flushes.
func invalidations(c *storage.Cache, r *request.Request, status int, header http.Header) []*purge.Selector {
	if status == httpx.StatusCancelled {
		status = http.StatusOK // the backend may have done it all the same
	}
	var selectors []*purge.Selector
	for i, uri := range policy.Invalidated(r.HTTP, status, header) {
		if len(uri) > request.MaxKeyLength || !policy.Invalidates(r.Reader.Settings, r.HTTP) {
			continue
		}
		if i == 0 {
			selectors = append(selectors, requestedURL(c, r)...)
		} else {
			selectors = append(selectors, spellings(c, r, &purge.Selector{Kind: purge.KindURL, Value: purge.NormalURL(uri), Site: request.Site(r)}, true)...)
		}
	}
	for _, selector := range selectors {
		selector.Middleware = c.Name()
	}
	if r.HTTP.Method == http.MethodPost && r.Reader.Settings.AutoFlush && request.ClientOf(r.Visitor) != "" && !policy.NoAutoFlush(header) {
		selectors = append(selectors, &purge.Selector{Scope: purge.ScopePrivate, Site: request.Site(r), Client: request.ClientOf(r.Visitor)})
	}
	return selectors
}
