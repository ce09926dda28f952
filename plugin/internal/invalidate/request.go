// Package invalidate is the one path of purges: it turns what a request or a response asks for into
// selectors within its site, and applies them.
package invalidate

import (
	"fmt"
	"net/http"
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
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

// Serve answers a purge request: it purges what the headers name, or else the URL.
func Serve(rw http.ResponseWriter, c *storage.Cache, r *request.Request, hasToken bool) {
	rw.Header().Set("Cache-Control", "no-store")
	if !request.MayPurge(r) && !hasToken {
		http.Error(rw, fmt.Sprintf("the address %s is not in purgeAllowed", r.Reader.Settings.ClientIP(r.HTTP)), http.StatusForbidden)
		return
	}
	if len(r.Target) > request.MaxKeyLength {
		http.Error(rw, fmt.Sprintf("no URL of more than %d bytes is cached", request.MaxKeyLength), http.StatusRequestURITooLong)
		return
	}
	selectors, err := asked(c, r)
	if err != nil {
		http.Error(rw, err.Error(), http.StatusBadRequest)
		return
	}
	count := c.PurgeFor(r.HTTP, "request", selectors)
	rw.Header().Set("X-Litespeed-Purge-Ok", strconv.FormatInt(count, 10))
	rw.Header().Set("Content-Type", "text/plain; charset=utf-8")
	rw.WriteHeader(http.StatusOK)
	_, _ = fmt.Fprintf(rw, "purged %d\n%s", count, hint(r, count))
}

func requestedURL(c *storage.Cache, r *request.Request) []*purge.Selector {
	selectors := []*purge.Selector{{Kind: purge.KindURL, Value: request.PublicURL(r), Site: request.Site(r)}}
	return append(selectors, ruleKeys(c, r, "")...)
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
	get := request.Anonymous(r, storage.RulesOf(c), uri)
	var selectors []*purge.Selector
	for _, choice := range append(get.Choices, &request.Choice{Rule: get.Selection.Rule, Key: get.Key}) {
		if choice.Rule != nil && choice.Rule.Key != nil && choice.Key != "" && !request.Oversized(get) {
			selectors = append(selectors, &purge.Selector{Kind: purge.KindKey, Value: choice.Key, Middleware: c.Name()})
		}
	}
	return selectors
}

// parse reads the purge headers of a request or response, within the request's site.
func parse(c *storage.Cache, r *request.Request, header http.Header) []*purge.Selector {
	site := request.Site(r)
	parsed, overflow := purge.Parse(append(append([]string{}, header[purgeHeader]...), header[purgeHeader2]...))
	if overflow {
		host.Errorf("the purge headers for %.200q are past their limits, so the whole site %.200q is purged", r.HTTP.URL.Path, site)
		return []*purge.Selector{{Site: site}}
	}
	var selectors []*purge.Selector
	for i, selector := range parsed {
		selector.Site = site
		if selector.Kind == purge.KindURL {
			selectors = append(selectors, spellings(c, r, selector, i < maxKeyedURLs)...)
		} else {
			selectors = append(selectors, selector)
		}
	}
	return selectors
}

// spellings returns a purge of a URL in each form that its entries may have.
func spellings(c *storage.Cache, r *request.Request, selector *purge.Selector, withKeys bool) []*purge.Selector {
	selector.Value = request.KeyedTarget(r.Reader.Keys, selector.Value)
	selectors := []*purge.Selector{selector}
	if prefix := request.Prefix(r); prefix != "" && len(prefix) <= request.MaxKeyLength {
		// A backend behind stripPrefix may write its URLs with the prefix or without.
		prefixed := *selector
		prefixed.Value = purge.NormalURL(prefix) + selector.Value
		selectors = append(selectors, &prefixed)
	}
	if !withKeys {
		return selectors
	}
	for _, keyed := range ruleKeys(c, r, selector.Value) {
		keyed.Scope = selector.Scope
		keyed.Stale = selector.Stale
		selectors = append(selectors, keyed)
	}
	return selectors
}
