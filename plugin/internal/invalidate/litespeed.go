package invalidate

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purgeform"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

const (
	purgeHeader  = "X-Litespeed-Purge"
	purgeHeader2 = "X-Litespeed-Purge2"

	// Past this many URLs in one purge, the keys that rules give them are not worked out.
	maxKeyedURLs = 64
)

// Carries reports whether a message has a LiteSpeed purge header.
func Carries(header http.Header) bool {
	return header[purgeHeader] != nil || header[purgeHeader2] != nil
}

// parse reads the purge headers of a request or response. The caller gives the selectors their site.
func parse(c *storage.Cache, r *request.Request, header http.Header) []*purge.Selector {
	parsed, overflow := purge.Parse(append(append([]string{}, header[purgeHeader]...), header[purgeHeader2]...))
	if overflow {
		host.Errorf("the purge headers for %.200q are past their limits, so the whole site %.200q is purged", r.HTTP.URL.Path, request.Site(r))
		return []*purge.Selector{{Kind: purge.KindAll}}
	}
	var selectors []*purge.Selector
	for i, selector := range parsed {
		if selector.Kind != purge.KindURL {
			selectors = append(selectors, selector)
			continue
		}
		found := purgeform.OfWildcard(selector.Value)
		found = append(found, &purge.Selector{Kind: purge.KindURL, Value: request.KeyedTarget(r.Reader.Keys, selector.Value)})
		if i < maxKeyedURLs {
			found = append(found, ruleKeys(c, r, selector.Value)...)
		}
		for _, one := range found {
			one.Scope = selector.Scope
			one.Stale = selector.Stale
		}
		selectors = append(selectors, found...)
	}
	return withPublicNames(r, selectors)
}
