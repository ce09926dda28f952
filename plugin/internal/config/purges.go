package config

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

var (
	sitePattern   = regexp.MustCompile(`^[^\s\pZ\pC,/]+$`) // a count here would take megabytes
	pathPattern   = regexp.MustCompile(`^/[^\s\pC?#]*$`)
	methodsOfHTTP = []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "CONNECT", "TRACE", "QUERY"}
)

const maxWarmRate = 10000

func purgeTopic() *Topic {
	return &Topic{Title: "Purges", finish: paceKeepWarm, Settings: []*Setting{
		{Name: "site", Common: true, Effect: Key, read: readSite,
			Doc: "One name for all hosts of this middleware, so that a purge on one of them reaches the others. Without it, each host is a site of its own."},
		{Name: "purgeAllowed", Default: "127.0.0.1, ::1", Common: true, Effect: Neither, read: func(v *value) { v.s.PurgeAllowed = v.addressesOrHosts() },
			Doc: "The addresses, networks and host names that may purge and use the manager API. It can also be `all` or `none`."},
		{Name: "trustedProxies", Effect: Key, Rejudged: true, read: readTrustedProxies,
			Doc: "The addresses and networks of proxies in front of Traefik. For a request from one of them, `X-Forwarded-For` names the client."},
		{Name: "manager", Effect: Neither, read: func(v *value) { v.section("path") },
			Doc: "The manager API, which shows statistics, purges and changes rules. `manager: /_cache` is short for `manager.path: /_cache`."},
		{Name: "manager.path", Default: "off", Effect: Neither, read: func(v *value) { v.s.Manager.Path = v.path("/_cache") },
			Doc: "The path at which the manager API answers."},
		{Name: "manager.purgeMethod", Default: "PURGE", Effect: Neither, read: readPurgeMethod,
			Doc: "The method of a request that purges its URL."},
		{Name: "manager.token", Effect: Neither, read: func(v *value) { v.s.Manager.Token = v.in.secret(v.key) },
			Doc: "A token that admits callers outside `purgeAllowed` to the manager API and to purge requests."},
		{Name: "manager.tokenFile", Effect: Neither, Doc: "A file that holds that token, which keeps it out of Traefik's API."},
		{Name: "manager.tokenEnv", Effect: Neither, Doc: "A variable that holds that token. Its name must start with `LSCACHE_`."},
		{Name: "purgeMethods", Effect: Neither, read: readPurgeMethods,
			Doc: "Further methods that purge, such as `BAN`, `PURGEKEYS` and `PURGETAGS`. Unless they are listed, they go to the backend."},
		{Name: "purgePath", Default: "off", Effect: Neither, read: readPurgePath,
			Doc: "A path below which a `GET` purges. With `/purge`, `GET /purge/PATH` purges `/PATH`."},
		{Name: "autoFlush", Default: "on", Effect: Neither, read: func(v *value) { v.s.AutoFlush = v.boolean() },
			Doc: "A `POST` drops the private entries of its sender, unless the response says `no-autoflush`."},
		{Name: "invalidateOnPost", Default: "on", Effect: Neither, read: func(v *value) { v.s.Sharing.KeepOnPost = !v.boolean() },
			Doc: "A successful `POST` whose response has no LiteSpeed headers purges its own URL and its `Location`."},
		{Name: "purgeAllTag", Effect: Neither, read: func(v *value) { v.s.Sharing.PurgeAllTag = v.pattern("^(?:%s)$") },
			Doc: "A regular expression for a whole tag. When the backend purges such a public tag, the whole site is purged, static files included."},
		{Name: "keepWarm", Effect: Neither, read: readKeepWarm,
			Doc: "Fetches hot pages again after a purge and before they expire. `keepWarm: on` is short for `keepWarm.enabled: on`."},
		{Name: "keepWarm.enabled", Default: "off", Effect: Neither, Doc: "Turns it on. Setting any other key of `keepWarm` does that too."},
		{Name: "keepWarm.pages", Default: "1000", Effect: Neither, read: func(v *value) { v.s.KeepWarm.Pages = v.count(1, 100000) },
			Doc: "How many pages each Traefik keeps warm."},
		{Name: "keepWarm.rate", Default: "10", Effect: Neither, read: func(v *value) { v.s.KeepWarm.Rate = v.count(1, maxWarmRate) },
			Doc: "How many of these fetches each Traefik starts in a second. With `maxFetches` the default is no limit, because the queue then sets the pace."},
		{Name: "keepWarm.maxConcurrent", Default: "2", Effect: Neither, read: func(v *value) { v.s.KeepWarm.MaxConcurrent = v.count(1, 256) },
			Doc: "How many of these fetches each Traefik runs at one time. With `maxFetches` the default is that number."},
	}}
}

func readSite(v *value) {
	site := v.text()
	if site != "" && (!sitePattern.MatchString(site) || utf8.RuneCountInString(site) > 255) {
		v.fail("%.80q is not one name, such as example.com", site)
	}
	v.s.Site = purge.SiteOf(site)
	v.meaning = v.s.Site
}

func readTrustedProxies(v *value) {
	addresses, err := ParseAddresses(v.words())
	if v.check(err) {
		v.s.TrustedProxies = addresses
		v.meaning = networksText(addresses)
	}
}

// path returns "" for off.
func (v *value) path(example string) string {
	path := v.textOrOff()
	if path != "" && !pathPattern.MatchString(path) {
		v.fail("%.80q is not a path, such as %s", path, example)
	}
	return path
}

func readPurgeMethod(v *value) {
	method := strings.ToUpper(v.text())
	if !condition.IsToken(method) || contains(methodsOfHTTP, method) {
		v.fail("must be one word that HTTP does not use already, such as PURGE, got %.80q", method)
	}
	v.s.Manager.PurgeMethod = method
	v.s.PurgeMethods = map[string]bool{}
	v.s.PurgeMethods[method] = true
}

// readPurgeMethods follows readPurgeMethod.
func readPurgeMethods(v *value) {
	v.s.PurgeMethods = map[string]bool{}
	v.s.PurgeMethods[v.s.Manager.PurgeMethod] = true
	for _, word := range v.words() {
		method := strings.ToUpper(word)
		if !condition.IsToken(method) || contains(methodsOfHTTP, method) {
			v.fail("%.80q is not a method that HTTP does not use already, such as BAN", word)
		}
		if !isOff(word) {
			v.s.PurgeMethods[method] = true
		}
	}
}

func readPurgePath(v *value) {
	if path := v.path("/purge"); path != "" {
		v.s.PurgePath = purge.NormalURL(strings.TrimRight(path, "/"))
		if v.s.PurgePath == "" || strings.Contains(path, "*") {
			v.fail("%.80q is not a path of its own, such as /purge", path)
		}
	}
}

func readKeepWarm(v *value) {
	warm := v.section("enabled")
	if !warm.at("enabled").booleanOr(warm.has("pages") || warm.has("rate") || warm.has("maxConcurrent")) {
		v.s.KeepWarm = KeepWarm{}
	}
}

// paceKeepWarm lifts the limits that the operator has not set, if the fetch queue protects the backend instead.
func paceKeepWarm(top *section, s *Settings) {
	if s.MaxFetches == 0 || s.KeepWarm.Pages == 0 {
		return
	}
	warm := top.section("keepWarm", "enabled")
	if !warm.has("rate") {
		s.KeepWarm.Rate = maxWarmRate
	}
	if !warm.has("maxConcurrent") {
		s.KeepWarm.MaxConcurrent = s.MaxFetches
	}
}
