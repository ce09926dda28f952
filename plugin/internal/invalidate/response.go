package invalidate

import (
	"net/http"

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
	source := implied
	selectors := inSite(r, policy.InvalidatedGroups(r.HTTP.Method, header))
	if Carries(header) {
		selectors = append(selectors, scopedForBackend(c, r, header)...)
	}
	if len(selectors) > 0 {
		source = "backend"
	}
	// A POST that has a key may turn out to be a query, which changes nothing. See ApplyWrite.
	if r.Key == "" {
		selectors = append(selectors, ofWrite(c, r, status, header)...)
		if !policy.IsSafe(r.HTTP.Method) && !policy.NoAutoFlush(header) {
			selectors = append(selectors, ofMember(r)...)
		}
	}
	send(c, fence, r, source, selectors)
}

// ApplyWrite follows Apply for a request that has a key although its method is unsafe, once its response
// is known not to be storable. That shows it to be a write.
func ApplyWrite(c *storage.Cache, fence *lease.Fence, r *request.Request, status int, header http.Header) {
	send(c, fence, r, implied, ofWrite(c, r, status, header))
}

// implied is the source of a purge that nobody asked for.
const implied = "invalidation"

func send(c *storage.Cache, fence *lease.Fence, r *request.Request, source string, selectors []*purge.Selector) {
	if len(selectors) == 0 {
		return
	}
	purging := &wire.PurgeRequest{ID: lease.NewID(), Selectors: withSharedKeys(c, r, selectors), Source: source, Sender: stats.Sender(r.HTTP)}
	c.Link.Excuse(fence, purging.ID)
	c.Link.Purge(purging)
}

// inSite keeps selectors to the request's site. A key needs none, and may be shared with another.
func inSite(r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	for _, selector := range selectors {
		if selector.Kind != purge.KindKey {
			selector.Site = request.Site(r)
		}
	}
	return selectors
}

// scopedForBackend keeps a private purge to the requesting client, and lets a Purge All reach private
// entries and static files too.
func scopedForBackend(c *storage.Cache, r *request.Request, header http.Header) []*purge.Selector {
	var selectors, ofBlogs []*purge.Selector
	for _, selector := range inSite(r, parse(c, r, header)) {
		switch {
		case selector.Scope == purge.ScopePrivate:
			selectors = append(append(selectors, forClients(selector, r, header)...), ofMember(r)...)
		case isOfNetwork(r, selector):
			ofBlogs = append(ofBlogs, selector)
		case policy.PurgesAll(r.Reader.Settings, selector):
			selectors = append(selectors, &purge.Selector{Site: selector.Site, Stale: selector.Stale})
		default:
			selectors = append(selectors, selector)
		}
	}
	if len(ofBlogs) > 0 {
		return append(selectors, inNetwork(c, r, ofBlogs)...)
	}
	return selectors
}

// forClients names the visitor before and after the response, since logging in or out changes the name.
func forClients(selector *purge.Selector, r *request.Request, header http.Header) []*purge.Selector {
	var selectors []*purge.Selector
	before := request.ClientOf(r.Visitor)
	for _, client := range purge.AppendNew([]string{before}, request.ClientOf(request.VisitorAfter(r.Visitor, header))) {
		if client != "" {
			forClient := *selector
			forClient.Client = client
			selectors = append(selectors, &forClient)
		}
	}
	return selectors
}

// ofMember purges the copies that the sender keeps of public pages. The backend does not know of them, so it
// will not purge them when the member changes a setting or the cart.
func ofMember(r *request.Request) []*purge.Selector {
	tag := request.OwnerTag(r)
	if tag == "" {
		return nil
	}
	return []*purge.Selector{{Kind: purge.KindTag, Value: tag, Site: request.Site(r)}}
}
