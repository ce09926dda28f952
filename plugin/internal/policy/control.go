package policy

import (
	"net/http"
	"regexp"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

const (
	unset = -1

	// A longer control field is not read, and counts as no-store.
	maxControlBytes = 8 << 10

	maxRemembered      = 512
	maxRememberedBytes = 256
)

// control holds the directives of Cache-Control, CDN-Cache-Control or X-LiteSpeed-Cache-Control.
// Values are shared between requests and never change. Durations are in milliseconds, or unset.
type control struct {
	public          bool
	private         bool
	noStore         bool
	noCache         bool
	noTransform     bool
	mustRevalidate  bool
	proxyRevalidate bool
	mustUnderstand  bool
	onlyIfCached    bool
	noVary          bool
	noAutoFlush     bool
	esi             bool
	targeted        bool // read from a field that is meant for this cache, which also silences Expires

	maxAge               int64
	sharedMaxAge         int64
	maxStale             int64
	minFresh             int64
	staleWhileRevalidate int64
	staleIfError         int64
	expiresAt            int64 // a time, from X-Accel-Expires

	withheld []string // the fields that no-cache="…" and private="…" name
}

// A site sends the same few values over and over, and parsing is dear under the interpreter.
var (
	rememberedLock sync.RWMutex
	remembered     = map[string]*control{}
)

var silent = newControl()

func newControl() *control {
	return &control{
		maxAge: unset, sharedMaxAge: unset, maxStale: unset, minFresh: unset,
		staleWhileRevalidate: unset, staleIfError: unset, expiresAt: unset,
	}
}

func controlOf(lines []string) *control {
	if len(lines) == 0 {
		return silent
	}
	text := httpx.Join(lines)
	rememberedLock.RLock()
	known := remembered[text]
	rememberedLock.RUnlock()
	if known != nil {
		return known
	}
	return remember(text, parseControl(text))
}

func remember(text string, c *control) *control {
	if len(text) > maxRememberedBytes {
		return c
	}
	rememberedLock.Lock()
	if len(remembered) >= maxRemembered {
		remembered = map[string]*control{}
	}
	remembered[strings.Clone(text)] = c
	rememberedLock.Unlock()
	return c
}

func parseControl(text string) *control {
	c := newControl()
	if len(text) > maxControlBytes {
		c.noStore = true
		return c
	}
	for _, directive := range httpx.List(text) {
		name, argument := httpx.Pair(directive)
		c.setFlag(name, argument)
		c.setDuration(name, argument)
	}
	return c
}

func (c *control) setFlag(name, argument string) {
	switch name {
	case "public":
		c.public = true
	case "private":
		c.private = !c.withhold(argument) || c.private
	case "no-cache":
		c.noCache = !c.withhold(argument) || c.noCache
	case "no-store":
		c.noStore = true
	case "no-transform":
		c.noTransform = true
	case "must-revalidate":
		c.mustRevalidate = true
	case "proxy-revalidate":
		c.proxyRevalidate = true
	case "must-understand":
		c.mustUnderstand = true
	case "only-if-cached":
		c.onlyIfCached = true
	case "no-vary":
		c.noVary = true
	case "no-autoflush":
		c.noAutoFlush = true
	case "esi":
		c.esi = strings.EqualFold(argument, "on")
	}
}

// withhold notes the fields that a directive is limited to, and reports whether it is so limited.
// An argument such as private=true names no field, and leaves the directive its whole force.
func (c *control) withhold(argument string) bool {
	names := httpx.Split(argument, ",")
	for _, name := range names {
		if !httpx.IsToken(name) || truthValue.MatchString(name) {
			return false
		}
		c.withheld = append(c.withheld, http.CanonicalHeaderKey(name))
	}
	return len(names) > 0
}

var truthValue = regexp.MustCompile(`(?i)^(true|yes|on|\d+)$`)

func (c *control) setDuration(name, argument string) {
	switch name {
	case "max-age":
		c.maxAge = firstDuration(c.maxAge, argument)
	case "s-maxage":
		c.sharedMaxAge = firstDuration(c.sharedMaxAge, argument)
	case "min-fresh":
		c.minFresh = firstDuration(c.minFresh, argument)
	case "stale-while-revalidate":
		c.staleWhileRevalidate = firstDuration(c.staleWhileRevalidate, argument)
	case "stale-if-error":
		c.staleIfError = firstDuration(c.staleIfError, argument)
	case "max-stale":
		if argument == "" {
			c.maxStale = httpx.MaxSeconds * 1000
		}
		c.maxStale = firstDuration(c.maxStale, argument)
	}
}

// firstDuration keeps the first of repeated directives, and reads a malformed one as zero (RFC 9111, 4.2.1).
func firstDuration(earlier int64, argument string) int64 {
	if earlier != unset {
		return earlier
	}
	return larger(httpx.Millis(argument), 0)
}

// lifetime returns the freshness lifetime that the directives give a shared cache, or unset.
func (c *control) lifetime() int64 {
	if c.sharedMaxAge != unset {
		return c.sharedMaxAge
	}
	return c.maxAge
}

// forbidsStale covers RFC 9111, 4.2.4, but for s-maxage, which yields to the directives of RFC 5861.
func (c *control) forbidsStale() bool {
	return c.noCache || c.mustRevalidate || c.proxyRevalidate
}

func larger(a, b int64) int64 {
	if a > b {
		return a
	}
	return b
}
