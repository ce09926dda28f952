// Package policy holds the rules of caching as functions without effects: whether a response is
// stored and for how long, which of its fields are kept, and what a request's conditions come to.
// Header maps must have canonical keys. Times are Unix milliseconds.
package policy

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Exchange is a request and the head of the backend's response, before ForClient has changed it.
type Exchange struct {
	Settings    *config.Settings
	Rule        *config.Rule // nil if none matches
	Request     *http.Request
	Status      int
	Header      http.Header
	RequestedAt int64
	RespondedAt int64

	Credentials     bool // the request has an API key that its rule's key does not name; Authorization counts anyway
	Own             bool // the response would be kept for the request's sender alone
	ConstantCookies bool // the cookies that it sets are the same for every new visitor
}

// Verdict says how a response is stored. With a Refusal, no other field means anything.
type Verdict struct {
	Refusal      string // a name from package reason; empty: store
	Private      bool
	NoVary       bool
	LiteSpeed    bool // the entry is fetched anew and never revalidated
	Compressible bool
	ByDateAlone  bool // each use of it must be revalidated, and it has no ETag
	Guessed      bool // defaultTtl or the heuristic gave the lifetime, and neither the backend nor a rule

	BornAt     int64 // when the response's age was zero
	FreshUntil int64 // can lie in the past: the entry is then kept for revalidation
	KeepUntil  int64

	StaleWhileRevalidateMs int64
	StaleIfErrorMs         int64
	StaleWhileUpdatingMs   int64

	Tags        []string
	VaryHeaders []string // canonical and sorted, without Accept-Encoding and the ignored ones
	VaryCookies []string // sorted
	VaryValues  []string // the X of each value=X, sorted
}

// Decide judges a response. The first that speaks decides: X-LiteSpeed-Cache-Control, a rule with
// a ttl or code, CDN-Cache-Control, Surrogate-Control, X-Accel-Expires, Cache-Control and Expires, then a guess.
// The caller still has to check who is asking, changed cookies, minUses and purges.
func Decide(x *Exchange) *Verdict {
	v := &Verdict{}
	v.Refusal = judge(x, v)
	return v
}

func judge(x *Exchange, v *Verdict) string {
	// The key was made under other rules than the site's, so it may lack a cookie that shaped the page.
	if x.Header[LiteSpeedRules] != nil && x.Settings.SiteRules != nil {
		return reason.RulesChanged
	}
	if x.Settings.NoCache != nil && x.Settings.NoCache.Response(x.Request, x.Status, x.Header) {
		return reason.NoCacheSetting
	}
	if lines := x.Header[LiteSpeedControl]; len(lines) > 0 {
		return judgeLiteSpeed(x, v, controlOf(lines))
	}
	c := standardControl(x.Header)
	if refusal := banned(x, c); refusal != "" {
		return refusal
	}
	if x.Rule != nil && (x.Rule.TTL != config.TTLUnset || x.Rule.Codes != nil || x.Rule.AllCodes) {
		return judgeByRule(x, v, c)
	}
	return judgeStandard(x, v, c)
}

func forced(x *Exchange) bool {
	return x.Rule != nil && x.Rule.Force
}

func banned(x *Exchange, c *control) string {
	if !c.private && !c.noStore && !c.mustUnderstand || forced(x) {
		return ""
	}
	if c.private && !keepsApart(x) {
		return reason.Private
	}
	if !c.noStore && !c.mustUnderstand {
		return ""
	}
	if !c.mustUnderstand {
		return reason.NoStore
	}
	// must-understand lifts no-store for the statuses that a cache knows (RFC 9111, 5.2.2.3).
	if http.StatusText(x.Status) == "" {
		return reason.Status
	}
	return ""
}

// authorized reports a request whose credentials keep its response from other people.
func authorized(x *Exchange) bool {
	return (x.Credentials || (len(x.Request.Header["Authorization"]) > 0 && !keysOnAuthorization(x.Rule))) && !forced(x) && !keepsApart(x)
}

func judgeLiteSpeed(x *Exchange, v *Verdict, c *control) string {
	if c.noCache || c.noStore {
		return reason.LiteSpeedNoCache
	}
	if authorized(x) && (!x.Own || c.private) {
		return reason.Authorization
	}
	if x.Status >= 500 && !x.Settings.StoreErrors {
		return reason.Status
	}
	v.Private = c.private
	v.NoVary = c.noVary
	v.LiteSpeed = true
	v.BornAt = x.RespondedAt
	if refusal := liteSpeedFreshness(x, v, c); refusal != "" {
		return refusal
	}
	allowStale(x, v, c, true)
	if c.maxStale != unset && c.maxStale < forever && x.Status < 500 && inheritsStale(x) {
		v.StaleWhileUpdatingMs = c.maxStale
	}
	return complete(x, v)
}

func judgeByRule(x *Exchange, v *Verdict, c *control) string {
	if !ruleTakesStatus(x.Rule, x.Status) {
		return reason.Status
	}
	if authorized(x) {
		return reason.Authorization
	}
	if !hasFixedTTL(x.Rule) {
		return judgeLifetime(x, v, c, ruleLifetime(x, v, c))
	}
	v.LiteSpeed = SpeaksLiteSpeed(x.Header)
	v.BornAt = bornAt(x)
	v.FreshUntil = x.RespondedAt + fixedTTL(x.Rule)
	allowStale(x, v, c, true)
	return complete(x, v)
}

func ruleTakesStatus(rule *config.Rule, status int) bool {
	if rule.Codes == nil {
		return rule.AllCodes || status == http.StatusOK
	}
	return rule.AllCodes || rule.Codes[status]
}

func judgeStandard(x *Exchange, v *Verdict, c *control) string {
	lifetime := standardLifetime(x, v, c)
	if lifetime == unset {
		return reason.NoLifetime
	}
	// RFC 9111, 3.5.
	if authorized(x) && !c.public && !c.mustRevalidate && c.sharedMaxAge == unset {
		return reason.Authorization
	}
	return judgeLifetime(x, v, c, lifetime)
}

// judgeLifetime applies a lifetime that counts from the response's birth, not from its arrival.
func judgeLifetime(x *Exchange, v *Verdict, c *control, lifetime int64) string {
	if lifetime == unset {
		return reason.NoLifetime
	}
	v.LiteSpeed = SpeaksLiteSpeed(x.Header)
	v.BornAt = bornAt(x)
	if refusal := setFreshness(x, v, lifetime); refusal != "" {
		return refusal
	}
	allowStale(x, v, c, lifetime > 0)
	if v.FreshUntil <= x.RespondedAt && !usefulStale(x, v, c) {
		return reason.Expired
	}
	return complete(x, v)
}

// complete runs the checks that hold whoever decided, and fills in the rest of the verdict.
func complete(x *Exchange, v *Verdict) string {
	if refusal := guard(x, v); refusal != "" {
		return refusal
	}
	if refusal := readVary(x, v); refusal != "" {
		return refusal
	}
	if refusal := readTags(x.Header, v); refusal != "" {
		return refusal
	}
	v.KeepUntil = v.FreshUntil + retention(x, v)
	if x.Settings.ConfirmAfter > 0 {
		confirmSooner(x, v)
	}
	v.Compressible = x.Settings.Compress && compressible(x)
	return ""
}
