// Package explain says in plain words why a response did not come from the cache. The text lives
// here, and not in the plugin, so that Traefik does not interpret it.
package explain

import "github.com/traefik-lscache/traefik-lscache/plugin/reason"

// Reason explains one name of package reason. Backticks mark settings and headers.
type Reason struct {
	Name string `json:"name"`
	Why  string `json:"why"`
	Fix  string `json:"fix"`
}

// Group is the reasons that have their cause in one place.
type Group struct {
	Title   string
	Reasons []Reason
}

// CookieCure says what to do about a cookie that keeps pages from being shared.
const CookieCure = "If only scripts in the browser read a cookie, list it in `stripCookies`. " +
	"If it selects a version of the page, such as a currency, list it in `varyCookies`. " +
	"Leave a login or cart cookie as it is. " + stripRisk

// Advice gives the safe cure first. Any other is followed by a sentence that starts with "The risk".
const (
	forceRisk  = "The risk: `force` gives one visitor's page to the next, unless the rule also has `private: true` or its `key` tells them apart."
	narrowRisk = "The risk of narrowing it: one customer's data can reach others. Check with `lscache audit` and a test customer."
	dropRisk   = "The risk: if a listed parameter does change the page, visitors get the page without it."
	stripRisk  = "The risk: if the backend does read a cookie in `stripCookies`, one visitor's page can reach another."
)

// Groups holds every reason.
var Groups = []Group{
	{"Causes in the response", inResponse},
	{"Causes in the request", inRequest},
	{"Causes in the cache", inCache},
	{"Misses that are stored", stored},
}

var inResponse = []Reason{
	{reason.NoLifetime,
		"The backend did not say how long the response may be kept.",
		"Have the backend send `Cache-Control: max-age=N`, or enable the site's LiteSpeed Cache plugin. Otherwise set `defaultTtl` together with a preset, such as `preset: web`. " +
			"The risk of `defaultTtl` without a preset, and of a rule with a `ttl`: a logged-in visitor's page is shared too, so keep such a rule to static files."},
	{reason.LiteSpeedNoCache,
		"The site's LiteSpeed Cache plugin marked the page `no-cache`, as it does for admin, cart and excluded pages.",
		"Change the cache and exclusion settings in that plugin. No setting here overrides it."},
	{reason.NoStore,
		"The backend sent `no-store` in `Cache-Control` or `CDN-Cache-Control`.",
		"If the page is the same for everyone, have the backend send `max-age` instead. A rule with a `ttl` and `force: true` also overrides it. " +
			forceRisk},
	{reason.Private,
		"The backend sent `Cache-Control: private`, so the response is for one visitor.",
		"A rule with a `ttl` and `private: true` keeps a copy for each visitor. If the page is the same for everyone, have the backend send `public` instead. " +
			"A rule with `force: true` also shares it. " +
			forceRisk},
	{reason.SetCookie,
		"The response sets a cookie, so it may belong to one visitor.",
		"Have the backend stop setting the cookie on this page. `storeWithoutCookies: true` stores the page without it. " +
			"The risk: what the page holds for that cookie, such as a form's token or a cart, goes to everyone."},
	{reason.VaryDownstream,
		"The response varies on a header that a middleware behind the cache sets.",
		"Put that middleware before the cache."},
	{reason.ProxyError,
		"The error comes from Traefik or from an error page, and not from the backend.",
		"Check that the backend is running, and that the URL of its service is right. Such errors are never stored."},
	{reason.PersonalText,
		"The ESI page was made for a visitor with a session, and its text shows that it may hold that visitor's data.",
		"Nothing: the shared page comes from a guest's request. The setting `personalText` says which text counts. " +
			narrowRisk},
	{reason.TokenHeader,
		"A header of the response holds a nonce or a session's token, which must not reach other visitors.",
		"Have the backend stop sending it on this page. You can also set `tokenHeaders` to a list that leaves it out. " +
			"The risk: every visitor then gets the same token, and may act with it."},
	{reason.CookieChanged,
		"The response sets or changes a vary or session cookie, so it no longer fits the request that fetched it.",
		"This is normal at login and logout. If it happens every time, have the backend stop starting a session on this page. " +
			"The risk of taking the cookie out of `varyCookies` or `sessionCookies`: the cache no longer tells those visitors apart."},
	{reason.RulesChanged,
		"The site reported that the rules in its `.htaccess` differ from those that the cache used for this request.",
		"This is normal once after a change. If it goes on, see Traefik's log, and give each document root a middleware of its own."},
	{reason.Expired,
		"The response was already stale, and has no validator to revalidate it with.",
		"Have the backend send a `max-age` above 0 and above the response's `Age`, or an `ETag`. A rule with a `ttl` overrides the backend. " +
			"The risk: backends mark personal and changing pages in this way, and such a rule shares them."},
	{reason.MinAge,
		"The response's lifetime is shorter than `minAge`.",
		"Lower `minAge`, or send a longer lifetime."},
	{reason.Status,
		"Responses with this status are not stored.",
		"List the status in the rule's `code`. For a 5xx with LiteSpeed headers, set `storeErrors: true`. A 429 is never stored. " +
			"The risk: an error that one visitor caused, such as a 403, then goes to everyone."},
	{reason.VaryStar,
		"The response has `Vary: *` or a malformed `Vary`, which no later request can match.",
		"Have the backend name the request headers that the response depends on."},
	{reason.VaryTooWide,
		"`Vary` and `X-LiteSpeed-Vary` name too many things, or one that cannot be honoured.",
		"Shorten them at the backend. You can also list headers in `ignoreVary`. " +
			"The risk: if a page does depend on one, visitors get a page that was made for somebody else. Never list `Cookie` or `Authorization`."},
	{reason.TooLarge,
		"The body is larger than the cache accepts.",
		"Raise `maxObjectSize` and the agent's `--max-size`, or set `sliceSize`. Without an agent the limit is `memoryObjectSize`."},
	{reason.HeadersTooLarge,
		"The response's headers or tags are past their limits.",
		"Send fewer or shorter headers and tags. A tag is never dropped, because the entry would miss its purge."},
	{reason.HeaderInjection,
		"An `LSC-Cookie` header holds a line break or a NUL.",
		"Fix the backend: it copies unchecked input into that header."},
	{reason.Stream,
		"The response is an event stream, a gRPC call, or has trailers.",
		"Nothing: streams always pass through."},
	{reason.RuleNoStorage,
		"The matching rule leaves no tier to store the response in.",
		"Turn on the rule's `memory` or `disk`. The disk needs an `agent`."},
}

var inRequest = []Reason{
	{reason.Method,
		"The request's method is not cached, or a header such as `X-HTTP-Method-Override` changes it.",
		"Nothing, for a request that changes something. For one that only reads, such as a search, add its method to `methods`. " +
			"The risk: a repeated request that does change something is answered from the cache, and never reaches the backend."},
	{reason.Bypass,
		"The request matches the `bypass` condition, so the cache was not consulted.",
		"Nothing, if the condition is meant for this request. A `preset` can supply one too. " +
			"The risk of narrowing `bypass`: a logged-in visitor may get the page of a guest."},
	{reason.NoCacheSetting,
		"The request or its response matches the `noCache` condition.",
		"Nothing, if the condition is meant for this request. " +
			"The risk of narrowing `noCache`: a personal page that the backend calls public is shared."},
	{reason.Authorization,
		"The request has credentials, such as an `Authorization` header, so its response may be personal.",
		"A rule with a `ttl` and `private: true` keeps a copy for each caller. If the response is the same for everyone, and needs no password, " +
			"have the backend send `Cache-Control: public`. A rule with `force: true` also stores it. " +
			"The risk of both: a hit checks no password, so any caller gets the response unless the rule's `key` has `header_Authorization`."},
	{reason.Personal,
		"The response was made for a visitor who may be logged in or have a cart, so it goes to that visitor alone.",
		"Nothing: the shared page comes from a guest's request. The setting `personal` says who counts. " +
			narrowRisk},
	{reason.UnknownCookie,
		"The request has a cookie that is not known to be harmless, so its response was not stored for others. " +
			"If the page is public, the next such visitor's miss is fetched as a guest and stored.",
		"`lscache stats` names the cookies. " + CookieCure},
	{reason.UnknownHeader,
		"The request has a header that guests on this router do not send, such as one that forwardAuth adds, so its response was not stored for others.",
		"Nothing, if the header says who the visitor is. If the backend does not need it, remove it with a middleware before the cache."},
	{reason.NoIdentity,
		"The response is private, and the request has no cookie or credential that tells whose it is.",
		"This is normal for a new visitor, and for a call to an API without its token. If the site has its own session cookie, add it to `sessionCookies`."},
	{reason.DroppedQuery,
		"The backend saw parameters of `dropQuery`, or capitals in the host, and may have put them in the page.",
		"Nothing: the page is fetched again without them, in the background."},
	{reason.Ambiguous,
		"The backend may read the request otherwise than the cache: a path such as `/img/..%2Faccount`, or a header, cookie or parameter spelt like one that selects the page.",
		"Nothing, unless your own clients send it. Then use the plain spelling."},
	{reason.MinUses,
		"The URL has not yet been requested `minUses` times.",
		"Request it again, or lower `minUses`."},
	{reason.RequestNoStore,
		"The visitor sent `Cache-Control: no-store`.",
		"Set `clientCacheControl: false` to ignore what visitors ask of the cache."},
	{reason.RequestBody,
		"The request has a body that cannot be part of the key.",
		"For a POST, raise `maxRequestBody`. Send GET and HEAD without a body."},
	{reason.Mutation,
		"The request is a GraphQL mutation or subscription, or does not show its operation and so may be one.",
		"Nothing for a mutation. Send a persisted query by GET, and have the backend give it a lifetime with `Cache-Control`."},
	{reason.RequestTooLong,
		"The URL, the cookies or the headers are past a limit, or the URL is not UTF-8.",
		"Shorten it, or list the parameters that do not change the page in `dropQuery`. " +
			dropRisk},
	{reason.Range,
		"The request asks for part of a file that is not stored.",
		"With `backgroundFill` the whole file is fetched next. For large files, set `sliceSize`."},
	{reason.Precondition,
		"The backend answered the request's condition, such as `If-None-Match`, and sent no page.",
		"Nothing: with `backgroundFill` the page is fetched next."},
	{reason.Upgrade,
		"The request opens a WebSocket or switches to another protocol.",
		"Nothing: upgrades always pass through."},
}

var inCache = []Reason{
	{reason.Purged,
		"A purge matched the response while it was being fetched.",
		"Request it again. If it persists, see who purges in the dashboard's recent purges."},
	{reason.Busy,
		"Too many responses were being stored at once.",
		"Raise `maxFills`."},
	{reason.LockTimeout,
		"Another request was fetching the same URL, and this one gave up waiting for it.",
		"Raise `lock.timeout`, or speed up the backend."},
	{reason.QueueFull,
		"The backend had as many fetches as `maxFetches` allows, and the queue had no room for this one, or its wait ran out.",
		"Raise `maxFetches` if the backend has workers to spare. Otherwise set `staleWhileRevalidate`, so that visitors get a stale copy and need not wait."},
	{reason.NoRoom,
		"A large body would have pushed out entries that have hits.",
		"It is stored after a few more requests. Raise `--max-size`, or the site's quota, if this is common."},
	{reason.StoreFailed,
		"The agent could not store the response.",
		"Run `lscache stats` and read the agent's log: it may be down, or its disk full. Check `agent` and `agentTimeout`."},
	{reason.ESIFailed,
		"The page uses ESI and could not be assembled, or ESI is off.",
		"Check `esi.enabled` and the other `esi` limits. Traefik's log names the fragment that failed."},
}

var stored = []Reason{
	{reason.Cold,
		"Nothing was stored for this URL: it is new, or was purged, evicted or expired.",
		"Run `lscache warm` after a purge. If the URLs differ only by tracking parameters, use `preset: web` or list those in `dropQuery`. " +
			dropRisk},
	{reason.Variant,
		"The URL was stored, but for other cookies or request headers.",
		"`lscache stats` names what splits the URL. For `Accept-Language`, set `languages`. For a cookie that only scripts in the browser read, " +
			"use `preset: web` or list it in `stripCookies`. " +
			stripRisk},
	{reason.Stale,
		"The stored copy had expired, or a stale purge had matched it.",
		"Send a longer lifetime, raise `maxAge`, or set `staleWhileRevalidate` to refresh in the background."},
	{reason.Reload,
		"The request asked for a fresh copy: a browser's reload, or a refreshing crawler.",
		"Set `clientCacheControl: false` to ignore reloads."},
}

var byName = func() map[string]Reason {
	reasons := map[string]Reason{}
	for _, group := range Groups {
		for _, r := range group.Reasons {
			reasons[r.Name] = r
		}
	}
	return reasons
}()

// Known reports whether this build has a reason of that name.
func Known(name string) bool {
	_, known := byName[name]
	return known
}

// Lookup explains a reason. An unknown one is taken to come from a newer plugin.
func Lookup(name string) Reason {
	if r, known := byName[name]; known {
		return r
	}
	return Reason{name, "This version of lscache does not know that reason.", "Use the same version as the plugin."}
}
