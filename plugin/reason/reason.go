// Package reason names why a response did not come from the cache or was not stored. The names
// appear as the detail parameter of Cache-Status and as a label of the metrics.
package reason

// Reasons that lie in the request.
const (
	Method         = "method"
	Bypass         = "bypass"
	NoCacheSetting = "no-cache-setting"
	Upgrade        = "upgrade"
	RequestBody    = "request-body"
	Mutation       = "mutation"
	RequestTooLong = "request-too-long"
	RequestNoStore = "request-no-store"
	Precondition   = "precondition"
	Authorization  = "authorization"
	MinUses        = "min-uses"
	Range          = "range"
	Personal       = "personal"
	NoIdentity     = "no-identity"
	Ambiguous      = "ambiguous-request"
	UnknownCookie  = "unknown-cookie"
	UnknownHeader  = "unknown-header"
)

// Reasons that lie in the response.
const (
	NoLifetime       = "no-lifetime"
	LiteSpeedNoCache = "litespeed-no-cache"
	NoStore          = "no-store"
	Private          = "private"
	Expired          = "expired"
	MinAge           = "min-age"
	Status           = "status"
	SetCookie        = "set-cookie"
	PersonalText     = "personal-text"
	TokenHeader      = "token-header"
	CookieChanged    = "cookie-changed"
	RulesChanged     = "rules-changed"
	HeaderInjection  = "header-injection"
	VaryStar         = "vary-star"
	VaryTooWide      = "vary-too-wide"
	VaryDownstream   = "vary-downstream"
	ProxyError       = "proxy-error"
	DroppedQuery     = "dropped-query"
	Stream           = "stream"
	TooLarge         = "too-large"
	HeadersTooLarge  = "headers-too-large"
	RuleNoStorage    = "rule-no-storage"
)

// Reasons that lie in the cache.
const (
	Purged      = "purged"
	Busy        = "busy"
	LockTimeout = "lock-timeout"
	QueueFull   = "queue-full"
	NoRoom      = "no-room"
	StoreFailed = "store-failed"
	ESIFailed   = "esi-failed"
)

// Reasons for a miss whose response is stored.
const (
	Cold    = "cold"
	Variant = "variant"
	Stale   = "stale"
	Reload  = "reload"
)
