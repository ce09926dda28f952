package invalidate

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// In a WordPress multisite, each tag starts with three characters for the installation, the number of
// the blog, and an underscore. That start alone is on every page of the blog, and is its Purge All.
var blogPrefix = regexp.MustCompile(`^[^_]{3,}[0-9]_`)

// isOfNetwork reports whether a backend's public selector comes from a WordPress multisite: it names
// a blog's tag, or it is the * of the network's Empty Entire Cache.
func isOfNetwork(r *request.Request, selector *purge.Selector) bool {
	if selector.Kind == purge.KindAll {
		return strings.Contains(r.HTTP.URL.Path, "/wp-admin/network/")
	}
	prefix := blogPrefix.FindString(selector.Value)
	return selector.Kind == purge.KindTag && prefix != "" &&
		policy.PurgesAll(r.Reader.Settings, &purge.Selector{Kind: purge.KindTag, Value: prefix})
}

// inNetwork makes those selectors reach their own blogs, and no other.
//
// A blog can have any host, and the network's purges come from the main one. So without the setting
// site, a blog's tags are looked for on every host of the middleware. Static files have no tag that
// names a blog: a blog's Purge All removes those of its site, and the network's those of every host.
func inNetwork(c *storage.Cache, r *request.Request, selectors []*purge.Selector) []*purge.Selector {
	var static *purge.Selector
	wholeBlogs := 0
	for _, selector := range selectors {
		if policy.PurgesAll(r.Reader.Settings, selector) {
			wholeBlogs++
			selector.Scope = purge.ScopeAny
			static = &purge.Selector{Kind: purge.KindUntagged, Site: selector.Site, Stale: selector.Stale}
		}
	}
	all := selectors
	if static != nil {
		all = append(all, static)
	}
	if r.Reader.Settings.Site != "" {
		return all
	}
	for _, selector := range selectors {
		all = append(all, throughoutMiddleware(c, selector))
	}
	if wholeBlogs > 1 {
		all = append(all, throughoutMiddleware(c, static))
	}
	return all
}
