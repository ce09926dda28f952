package view

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Widen makes selectors that name a host reach all that answers for it: the other hosts of its site,
// and the entries whose key has no host.
func (k *Known) Widen(selectors []*pb.Selector) []*pb.Selector {
	var widened []*pb.Selector
	for _, selector := range selectors {
		for _, site := range k.sitesNamed(selector.Site) {
			inSite := proto.CloneOf(selector)
			inSite.Site = site
			if slices.Contains(k.sitesOfHost[purge.SiteOf(selector.Host)], site) {
				inSite.Host = ""
			}
			widened = append(widened, inSite)
		}
		widened = append(widened, k.sharedWith(selector)...)
	}
	return widened
}

// sitesNamed returns the sites that have this name or this host. A name that is only a host is left
// out, since a token for that host's site would be refused it.
func (k *Known) sitesNamed(name string) []string {
	sites := k.sitesOfHost[name]
	if len(sites) == 0 || slices.Contains(k.sites, name) && !slices.Contains(sites, name) {
		return append([]string{name}, sites...)
	}
	return sites
}

// sharedWith returns the selector for the entries that answer for its site, but were stored through
// another. A site that has no entry of its own may be served by any middleware.
func (k *Known) sharedWith(selector *pb.Selector) []*pb.Selector {
	if selector.Site == "" || len(k.anyHost) == 0 {
		return nil
	}
	placed := false
	for _, sites := range k.sitesOfMiddleware {
		placed = placed || slices.Contains(sites, selector.Site)
	}
	var shared []*pb.Selector
	for _, scope := range k.anyHost {
		served := !placed || slices.Contains(k.sitesOfMiddleware[scope.Middleware], selector.Site)
		if served && scope.Site != selector.Site && (selector.Middleware == "" || selector.Middleware == scope.Middleware) {
			other := proto.CloneOf(selector)
			other.Site, other.Middleware, other.Host = scope.Site, scope.Middleware, purge.AnyHost
			shared = append(shared, other)
		}
	}
	return shared
}
