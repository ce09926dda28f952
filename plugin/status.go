package plugin

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	cacheStatus     = "Cache-Status" // RFC 9211
	liteSpeedStatus = "X-Litespeed-Cache"
)

// Header values that responses share.
var (
	memoryHit  = []string{"lscache; hit; detail=memory"}
	diskHit    = []string{"lscache; hit; detail=disk"}
	staleHit   = []string{"lscache; hit; detail=stale"}
	publicHit  = []string{"hit,public"}
	privateHit = []string{"hit,private"}
	beingKept  = []string{"miss"}
	notKept    = []string{"no-cache"}
)

var (
	memoryLabels = labelsOf(memoryHit)
	diskLabels   = labelsOf(diskHit)
)

func labelsOf(status []string) *memory.Labels {
	return &memory.Labels{
		Public:  []memory.Field{{Name: cacheStatus, Values: status}, {Name: liteSpeedStatus, Values: publicHit}},
		Private: []memory.Field{{Name: cacheStatus, Values: status}, {Name: liteSpeedStatus, Values: privateHit}},
	}
}

// account says how a response came about, for its headers and for the statistics.
type account struct {
	result string // hit, stale, revalidated, miss, refused or bypass
	tier   string // on a hit: memory, disk or fill
	reason string
	fwd    string // why the backend was asked; empty if it was not
	status int    // what the backend answered, where the client gets something else
}

// whyForwarded returns the fwd parameter of Cache-Status, and the reason for a miss that is stored.
func whyForwarded(x *exchange, stale *memory.Copy) (string, string) {
	switch {
	case x.skip == reason.Method:
		return "method", x.skip
	case x.skip == reason.Reload || (stale != nil && x.now < stale.FreshUntil):
		return "request", reason.Reload
	case x.skip != "":
		return "bypass", x.skip
	case stale != nil:
		return "stale", reason.Stale
	case x.spec != nil:
		return "vary-miss", reason.Variant
	}
	return "uri-miss", reason.Cold
}

func cacheStatusOf(a *account) []string {
	switch {
	case a.fwd == "" && a.result == "stale":
		return staleHit
	case a.fwd == "" && a.tier == "memory":
		return memoryHit
	case a.fwd == "":
		return diskHit
	}
	return forwardedStatus(a)
}

func forwardedStatus(a *account) []string {
	return []string{"lscache; fwd=" + a.fwd + parametersOf(a)}
}

func parametersOf(a *account) string {
	switch a.result {
	case "hit":
		return "; collapsed"
	case "miss":
		return "; stored; detail=" + a.reason
	case "revalidated":
		return "; fwd-status=304"
	case "stale":
		return "; fwd-status=" + strconv.Itoa(a.status) + "; detail=stale"
	}
	return "; detail=" + a.reason
}

// fromBackend reports whether the response is the backend's own, and not a stored one.
func fromBackend(a *account) bool {
	return a.result == "miss" || a.result == "refused" || a.result == "bypass"
}

// labelResponse writes the account into a response's header. entry may be nil.
func labelResponse(h *handler, x *exchange, header http.Header, a *account, entry *memory.Entry) {
	if fromBackend(a) {
		labelForwarded(x, header, a)
		if a.fwd == "partial" {
			header["Age"] = ageOf(entry.Meta.BornAt, x.now)
		}
	} else {
		header[cacheStatus] = cacheStatusOf(a)
		header["Age"] = ageOf(entry.Meta.BornAt, x.now)
		header[liteSpeedStatus] = publicHit
		if entry.Meta.Subject.Client != "" {
			header[liteSpeedStatus] = privateHit
		}
	}
	if h.settings.Debug {
		labelKey(x, header, entry)
	}
}

func labelForwarded(x *exchange, header http.Header, a *account) {
	// The cache nearest to the client comes last (RFC 9211, 2).
	memory.AddField(header, cacheStatus, forwardedStatus(a))
	if a.result == "miss" {
		header[liteSpeedStatus] = beingKept
	} else if agent := x.req.Header["User-Agent"]; len(agent) == 0 || agent[0] < crawler || !isCrawler(agent[0]) {
		// WordPress's crawler counts any other value of this header as a hit.
		header[liteSpeedStatus] = notKept
	}
}

func isCrawler(agent string) bool {
	return strings.HasPrefix(agent, runner) || isWalker(agent)
}

func labelKey(x *exchange, header http.Header, entry *memory.Entry) {
	if x.key == "" {
		return
	}
	primary, variant, spec := x.key, x.visitor.Variant, x.spec
	if entry != nil && entry.Meta.Subject.Key != "" {
		primary = entry.Meta.Subject.Key
		variant = entry.Meta.Variant
		spec = entry.Spec
	}
	header.Set("X-Lscache-Debug-Key", strconv.QuoteToASCII(primary))
	header.Set("X-Lscache-Debug-Vary", strconv.QuoteToASCII(key.SpecText(spec)+variant))
}

func countResult(h *handler, x *exchange, a *account, bytes int64) {
	result := a.result
	if x.rw == nil {
		result = "fragment"
	}
	if fromBackend(a) {
		bytes = 0
	}
	cache.Count(h.cache, result, a.tier, a.reason, bytes, x.req)
}
