// Package config turns the configuration, as people type it, into checked values.
package config

import (
	"crypto/tls"
	"regexp"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// Settings is one middleware's configuration with its preset and the defaults applied.
// It does not change after Resolve. Sizes are in bytes.
type Settings struct {
	Version     *Version // of the entries without a rule
	ReleasedSum string   // see releasedSum
	// values has, by name, the meaning of each setting that decides the key or the storing and is not at its default.
	values map[string]string
	tokens string // as in Version

	Agent Agent
	Site  string // lower case; empty: each host is a site
	Debug bool

	Memory           int64 // 0: no memory tier
	MemoryEntries    int
	MemoryObjectSize int64 // the largest body that the memory tier takes
	MaxObjectSize    int64
	MaxRequestBody   int64 // the largest body that can be part of a key
	MaxVariants      int
	MaxFills         int
	MaxFetches       int // 0: no queue before the backend
	MaxRanges        int

	Methods    map[string]bool // upper case
	MinUses    int
	MinAge     time.Duration
	MaxAge     time.Duration
	DefaultTTL time.Duration        // 0: a response that names no lifetime is not stored
	Bypass     *condition.Condition // nil: never; request matchers only
	NoCache    *condition.Condition // nil: never; may use response matchers

	PurgeAllowed   *Addresses
	TrustedProxies *Addresses
	PurgeMethods   map[string]bool // upper case; has Manager.PurgeMethod
	PurgePath      string          // without a final slash; empty: off

	SortQuery      bool
	BrowserNoStore *condition.Condition // nil: never
	KeepWarm       KeepWarm

	// Cookie and parameter names are case-sensitive, and a final * makes a prefix.
	StripCookies        []string
	VaryCookies         []string // always includes _lscache_vary*
	SessionCookies      []string // always includes the built-in ones
	NamedSessionCookies []string // those that the operator or the preset gives
	DropQuery           []string
	varyOnAll           bool     // a cookie's name is in doubt, so VaryCookies has *
	Languages           []string // tags as the operator spells them; the first is the fallback
	VaryValues          []*VaryValue
	IgnoreVary          map[string]bool   // canonical header names
	PresetIgnoreVary    map[string]bool   // those that the preset alone gives: they hold for LiteSpeed responses only
	BackendHeaders      map[string]string // canonical names; set on every request to the backend

	StoreWithoutCookies bool
	StoreErrors         bool // keep 5xx responses that LiteSpeed headers call cacheable
	AutoFlush           bool // a POST drops its sender's private entries

	Sharing   Sharing
	SiteRules *SiteRules // nil: a site's own rules are not asked for

	ConfirmAfter       time.Duration // 0: off
	HeuristicFreshness bool
	ClientCacheControl bool
	Compress           bool

	StaleWhileRevalidate time.Duration
	StaleIfError         time.Duration
	StaleIfErrorGiven    bool // StaleIfError is not merely the default
	StaleWhileUpdating   time.Duration
	KeepStale            time.Duration // how long an expired entry is kept for revalidation

	Lock           Lock
	BackgroundFill BackgroundFill
	SliceSize      int64 // 0: no slicing
	SliceReadAhead int

	ESI     ESI
	Manager Manager
	Rules   []*Rule
}

// Agent says how to reach the agent. Network is empty when there is none.
type Agent struct {
	Network  string // "unix" or "tcp"
	Address  string // a path, or host:port
	Token    string
	TLS      *tls.Config // nil: plain text
	Timeout  time.Duration
	StoreDir string // where the agent's folder is mounted in Traefik; empty: it is not
	QueueDir string // where purges wait for the agent; empty: in memory only
	Identity string // equal for two settings exactly when they can share a connection
}

// Sharing corrects what a CMS's cache plugin calls public, and what it purges. Presets set it.
type Sharing struct {
	GuestsOnly   bool                 // shareFrom: guests
	Personal     *condition.Condition // nil: never; may use response matchers
	MembersShare bool                 // the operator has emptied personal
	PersonalText *regexp.Regexp       // nil: none
	TokenHeaders *regexp.Regexp       // matches a header's name; nil: none
	FillAsGuest  bool
	PurgeAllTag  *regexp.Regexp // nil: none
	KeepOnPost   bool           // a POST invalidates no URL

	StaticFiles *condition.Condition // nil: none; may use response matchers
	staticGiven bool                 // the operator has set it
}

// KeepWarm bounds the refetching of hot pages. Pages is 0 when that is off.
type KeepWarm struct {
	Pages         int
	Rate          int // fetches a second
	MaxConcurrent int
}

// VaryValue adds Value to the vary label of the requests that match If.
type VaryValue struct {
	Value string
	If    *condition.Condition
}

// Lock bounds request coalescing.
type Lock struct {
	Timeout      time.Duration // how long a request waits for another's fetch
	TimeoutGiven bool          // Timeout is not merely the default
	Age          time.Duration // how long a fetch may make no progress before it is replaced
	RangeTimeout time.Duration // how long a range waits for a fill to reach it
}

// BackgroundFill says which fills go on without a client.
type BackgroundFill struct {
	Enabled            bool
	RangeRequestOnly   bool
	CacheRangeRequests bool
	MaxConcurrent      int
	Criteria           *Criteria // never nil
	Limited            bool      // one of these keeps some request from it
}

// ESI bounds the assembly of one page.
type ESI struct {
	Enabled     bool
	InOrder     bool                 // fragments are fetched one by one, since each may bring the next
	Continue    bool                 // a failed include leaves a gap, as if it had onerror="continue"
	If          *condition.Condition // responses that are templates without saying so; nil: none
	MaxDepth    int
	MaxIncludes int
	MaxSize     int64
	Timeout     time.Duration
}

// Manager configures the manager API. Path is empty when it is off.
type Manager struct {
	Path        string
	PurgeMethod string // upper case; set even when the API is off
	Token       string
}

// Special values of Rule.TTL.
const (
	TTLUnset   time.Duration = -1
	TTLAuto    time.Duration = -2
	TTLForever time.Duration = 0
)

// Special values of Rule.Wait and Rule.UseStale, where 0 is "off".
const (
	Inherit time.Duration = -1
	On      time.Duration = -2
)

// Values of Rule.Disk.
const (
	DiskOn   = "on"
	DiskOff  = "off"
	DiskSync = "sync" // written in the background
)

// Rule is one entry of the rules list.
type Rule struct {
	Name string
	// StoredAs is the name that the rule's keys and entries bear. It is Name, unless the rule has no name
	// of its own and has moved; the cache then sets it in its own copy of the rule.
	StoredAs     string
	If, Unless   *condition.Condition // nil: not set
	When         *condition.Condition // if and unless together; nil: always
	Key          []KeyPart            // nil: the default key
	TTL          time.Duration
	Extend       []int // nil, or four percentages
	Wait         time.Duration
	UseStale     time.Duration
	Inactive     time.Duration // 0: off
	Codes        map[int]bool  // nil: not set
	AllCodes     bool
	Memory       bool
	Disk         string
	ETag         bool
	LastModified bool
	Force        bool
	Private      bool // each caller gets an entry of their own
	KV           bool
	Disabled     bool // until the manager API enables it

	Version *Version

	unnamed bool              // Name is made from its place
	values  map[string]string // as in Settings
	tokens  string            // of its own keys alone
}

// KeyPart is one word of a rule's key. Kind is method, scheme, host, uri, path, delimiter, query,
// header, cookie, param or body. Name goes with header (in canonical form), cookie and param.
type KeyPart struct {
	Kind string
	Name string
}
