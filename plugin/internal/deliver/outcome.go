package deliver

import (
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Results of a request, as the statistics name them.
const (
	Hit         = "hit"
	Stale       = "stale"
	Revalidated = "revalidated"
	Miss        = "miss" // and stored
	Refused     = "refused"
	Bypass      = "bypass"
)

const (
	cacheStatus     = "Cache-Status" // RFC 9211
	liteSpeedStatus = "X-Litespeed-Cache"
)

// The cache's members of Cache-Status for hits. Responses share them.
var (
	memoryHit = []string{"lscache; hit; detail=memory"}
	diskHit   = []string{"lscache; hit; detail=disk"}
	staleHit  = []string{"lscache; hit; detail=stale"}
)

var (
	publicHit  = liteSpeedLabel("hit,public")
	privateHit = liteSpeedLabel("hit,private")
	beingKept  = liteSpeedLabel("miss")
	notKept    = liteSpeedLabel("no-cache")
)

func liteSpeedLabel(value string) []memory.Field {
	return []memory.Field{{Name: liteSpeedStatus, Values: []string{value}}}
}

// Outcome says how a response came about, for its headers and for the statistics.
type Outcome struct {
	Result  string
	Tier    string // of a hit: memory, disk or fill
	Reason  string
	Forward string // why the backend was asked; empty if it was not
	Status  int    // what the backend answered, if it was asked for this request

	Unknown []string      // the cookies or headers that are the reason, where that is unknown-cookie or unknown-header
	Spec    *request.Spec // for the debug headers of a response without an entry
}

// FromBackend reports whether the response is the backend's own, and not a stored one.
func FromBackend(o *Outcome) bool {
	return o.Result == Miss || o.Result == Refused || o.Result == Bypass
}

// Member returns the cache's member of Cache-Status, for a response with this status.
func Member(o *Outcome, status int) []string {
	switch {
	case o.Forward != "":
		return forwardedMember(o, status)
	case o.Result == Refused:
		return []string{"lscache; detail=" + o.Reason}
	case o.Result == Stale:
		return staleHit
	}
	return HitMember(o.Tier == "memory")
}

// HitMember is Member for a plain hit.
func HitMember(inMemory bool) []string {
	if inMemory {
		return memoryHit
	}
	return diskHit
}

func forwardedMember(o *Outcome, status int) []string {
	member := "lscache; fwd=" + o.Forward
	if o.Status != 0 && (o.Status != status || o.Result == Revalidated) {
		member += "; fwd-status=" + strconv.Itoa(o.Status)
	}
	switch o.Result {
	case Hit:
		member += "; collapsed"
	case Miss:
		member += "; stored; detail=" + o.Reason
	case Stale:
		member += "; detail=stale"
	case Refused, Bypass:
		member += "; detail=" + o.Reason
	}
	return []string{member}
}

// Label returns a head with only what the cache says about a response. entry is nil for one that is relayed.
func Label(r *request.Request, entry *memory.Entry, o *Outcome, status int) *memory.Head {
	head := new(memory.Head)
	head.Status = status
	switch {
	case o.Result == Miss:
		head.Overrides = beingKept
	case !FromBackend(o):
		labelHit(head, entry)
	case !r.Profile.Crawler:
		// WordPress's crawler counts any other value of this header as a hit.
		head.Overrides = notKept
	}
	if o.Forward == "partial" {
		head.BornAt = entry.Meta.BornAt
	}
	if r.Reader.Settings.Debug && r.Key != "" {
		addDebug(head, r, entry, o.Spec)
	}
	return head
}

func labelHit(head *memory.Head, entry *memory.Entry) {
	head.BornAt = entry.Meta.BornAt
	head.Overrides = publicHit
	if memory.IsPrivate(entry) {
		head.Overrides = privateHit
	}
}

func addDebug(head *memory.Head, r *request.Request, entry *memory.Entry, spec *request.Spec) {
	primary, variant := r.Key, r.Visitor.Variant
	if entry != nil && entry.Meta.Subject.Key != "" {
		primary = entry.Meta.Subject.Key
		variant = entry.Meta.Variant
		spec = entry.Spec
	}
	set(head, "X-Lscache-Debug-Key", strconv.QuoteToASCII(primary))
	set(head, "X-Lscache-Debug-Vary", strconv.QuoteToASCII(request.SpecText(spec)+variant))
}

// set never writes to the labels that heads share, whose capacity is their length.
func set(head *memory.Head, name, value string) {
	head.Overrides = append(head.Overrides, memory.Field{Name: name, Values: []string{value}})
}
