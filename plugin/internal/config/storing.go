package config

import (
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

func storingTopic() *Topic {
	return &Topic{Title: "What is stored", finish: checkAges, Settings: []*Setting{
		{Name: "preset", Common: true, Effect: Neither, // the settings that it changes have the effects
			Doc: "Gives other settings the defaults that suit one application: `" + strings.Join(PresetNames(), "`, `") + "`. What you write wins over a preset."},
		{Name: "siteRules", Default: "off", Effect: Neither, read: readSiteRules, // the settings that a site's rules change have the effects
			Doc: "Obeys the cache rules in a site's `.htaccess`, which the PHP shim reports. The presets for a CMS turn it on. The site's vary cookies and exclusions are added to yours. Its variants and dropped parameters change the preset's, so what you write wins."},
		{Name: "defaultTtl", Common: true, Effect: Storing, Rejudged: true, read: func(v *value) { v.s.DefaultTTL = v.duration(0) },
			Doc: "How long to keep a response that names no lifetime of its own. Without it, such a response is not stored. A client that asks for a fresh copy gets it confirmed by the backend."},
		{Name: "methods", Default: "GET, HEAD", Effect: Neither, read: readMethods,
			Doc: "The methods whose responses are cached. You can add `POST` and `QUERY`; the request's body is then part of the key."},
		{Name: "minUses", Default: "1", Effect: Neither, read: func(v *value) { v.s.MinUses = v.count(1, maxCount) },
			Doc: "A URL's response is stored once the URL has been asked for this many times."},
		{Name: "minAge", Default: "1s", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.MinAge = v.duration(0) },
			Doc: "A response with a shorter lifetime than this is not stored."},
		{Name: "maxAge", Default: "24h", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.MaxAge = v.duration(time.Second) },
			Doc: "A longer lifetime is cut to this. A rule's `ttl` is not cut."},
		{Name: "confirmAfter", Default: "0", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.ConfirmAfter = v.duration(0) },
			Doc: "How long a static file is served before the backend is asked whether it has changed, even if its lifetime is longer. It covers each response with `ETag` or `Last-Modified` that has no tag and no LiteSpeed header, unless a rule gives it a `ttl`. Browsers still get the backend's lifetime. 0 turns it off."},
		{Name: "bypass", Common: true, Effect: Storing, Rejudged: true, read: func(v *value) { v.s.Bypass = v.condition(exclusion(true)) },
			Doc: "A condition on the request. A request that matches is never answered from the cache, and its response is stored only if `X-LiteSpeed-Cache-Control` allows that."},
		{Name: "noCache", Common: true, Effect: Storing, Rejudged: true, read: func(v *value) { v.s.NoCache = v.condition(exclusion(false)) },
			Doc: "A condition on the request or the response. A response that matches is not stored."},
		{Name: "storeWithoutCookies", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.StoreWithoutCookies = v.boolean() },
			Doc: "Stores a public response although it has `Set-Cookie`. Only the visitor who caused the fetch gets the cookie."},
		{Name: "browserNoStore", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.BrowserNoStore = v.condition(condition.Options{Excludes: true}) },
			Doc: "A condition. Visitors get a response that matches with `Cache-Control: no-store`, while this cache still follows the backend's header."},
		{Name: "storeErrors", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.StoreErrors = v.boolean() },
			Doc: "Stores a response with a 5xx status if `X-LiteSpeed-Cache-Control` calls it cacheable."},
		{Name: "heuristicFreshness", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.HeuristicFreshness = v.boolean() },
			Doc: "Gives a response that names no lifetime a tenth of the time since its `Last-Modified`."},
		{Name: "clientCacheControl", Default: "off", Effect: Neither, read: func(v *value) { v.s.ClientCacheControl = v.boolean() },
			Doc: "Obeys `Cache-Control` and `Pragma` in a visitor's request. Any visitor can then force a fetch from the backend."},
		{Name: "compress", Default: "on", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.Compress = v.boolean() },
			Doc: "Keeps compressed copies of a response, and serves them to clients that accept them."},
		{Name: "backendHeaders", Effect: Key, read: readBackendHeaders,
			Doc: "Headers to set on each request to the backend, as lines such as `X-LiteMage: 1` or as items with a `name` and a `value`. They are added to the preset's; `[]` drops those."},
		{Name: "backendHeaders.name", Effect: Neither, Doc: "The header's name."},
		{Name: "backendHeaders.value", Effect: Neither, Doc: "The header's value. An empty one drops the preset's header of that name."},
		{Name: "debug", Default: "off", Effect: Neither, read: func(v *value) { v.s.Debug = v.boolean() },
			Doc: "Adds `X-LSCache-Debug-Key` and `X-LSCache-Debug-Vary` to responses. Do not use it in production."},
	}}
}

func staleTopic() *Topic {
	return &Topic{Title: "Expired entries", Settings: []*Setting{
		{Name: "staleIfError", Default: "1h", Effect: Storing, Rejudged: true, read: readStaleIfError,
			Doc: "How long after its expiry an entry is still served when the backend fails. For a response with `s-maxage`, it holds only if you or a preset set it."},
		{Name: "staleWhileRevalidate", Default: "0", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.StaleWhileRevalidate = v.duration(0) },
			Doc: "How long after its expiry an entry is served at once, while a background request refreshes it."},
		{Name: "staleWhileUpdating", Default: "0", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.StaleWhileUpdating = v.duration(0) },
			Doc: "How long after its expiry an entry is served to other visitors, while one visitor's request refreshes it."},
		{Name: "keepStale", Default: "24h", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.KeepStale = v.duration(0) },
			Doc: "How long after its expiry an entry with `ETag` or `Last-Modified` is kept, so that the backend can confirm it with a 304."},
	}}
}

// exclusion is for a condition that keeps responses out of the cache, so that a doubtful test must count as holding.
func exclusion(requestOnly bool) condition.Options {
	return condition.Options{RequestOnly: requestOnly, Excludes: true, Guess: condition.GuessToHold}
}

func readMethods(v *value) {
	cacheable := []string{"GET", "HEAD", "POST", "QUERY"}
	v.s.Methods = map[string]bool{}
	for _, word := range v.words() {
		method := strings.ToUpper(word)
		if !contains(cacheable, method) {
			v.check(notOneOf(word, cacheable))
		}
		v.s.Methods[method] = true
	}
}

func checkAges(top *section, s *Settings) {
	if s.MinAge > s.MaxAge {
		top.fail("minAge", s.MinAge.String()+" is longer than maxAge, "+s.MaxAge.String())
	}
}

func readStaleIfError(v *value) {
	v.s.StaleIfError = v.duration(0)
	v.s.StaleIfErrorGiven = v.in.has(v.key)
	if v.s.StaleIfErrorGiven {
		v.meaning += " given"
	}
}
