package request

import (
	"crypto/sha256"
	"encoding/hex"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

const (
	maxRememberedJars = 2048
	maxRememberedText = 2048

	// A shorter value is more likely a preference than a session's secret.
	minSessionBytes = 16
)

// Cookies of these names are sessions only by custom. Unless a setting names them too, they do not
// vouch for who is asking.
var customarySessions = map[string]bool{"frontend": true, "PHPSESSID": true, "wp_session": true, "xf_session": true}

// cookieHashes is what one Cookie header means for keys. It never changes.
type cookieHashes struct {
	pairs     []string // each name=value, as sent
	aliases   []string // the names that a backend may spell otherwise
	unknown   []string // the pairs that are neither vary cookies nor known to be harmless
	varyPairs []string
	varied    string // the hash of the vary cookies; empty without any
	session   string // the hash of the session cookies; empty without any
	kept      string // the hash of all but the stripped cookies; empty without any

	vouched   bool // a session cookie is known to name one visitor
	secret    bool // one is long enough for that
	oversized bool
}

// hashesOf remembers recent headers, because a visitor sends the same one many times.
func hashesOf(b *KeyBuilder, cookies string) *cookieHashes {
	b.mu.Lock()
	known := b.cookies[cookies]
	b.mu.Unlock()
	if known != nil {
		return known
	}
	return rememberHashes(b, cookies)
}

func rememberHashes(b *KeyBuilder, cookies string) *cookieHashes {
	if httpx.OversizedCookies(cookies) {
		// No entry is stored for such a request, and these match none that was stored for another.
		all := Hash("oversized " + cookies)
		return &cookieHashes{varied: all, kept: all, unknown: []string{"oversized"}, oversized: true}
	}
	hashes := hashCookies(b, httpx.SplitCookies(cookies))
	if len(cookies) <= maxRememberedText {
		b.mu.Lock()
		if len(b.cookies) >= maxRememberedJars {
			b.cookies = map[string]*cookieHashes{}
		}
		b.cookies[cookies] = hashes
		b.mu.Unlock()
	}
	return hashes
}

func hashCookies(b *KeyBuilder, pairs []string) *cookieHashes {
	h := &cookieHashes{pairs: pairs}
	var varied, session, kept []string
	for _, pair := range pairs {
		name := httpx.CookieName(pair)
		isVaried, isSession := hasName(b.varyCookies, name), hasName(b.sessionCookies, name)
		if isVaried {
			varied = append(varied, pair)
		}
		if httpx.VariableAlias(name) != name {
			h.aliases = append(h.aliases, name)
		}
		if isSession && !strings.HasSuffix(pair, name+"=") {
			session = append(session, pair)
			h.vouched = h.vouched || ((!customarySessions[name] || hasName(b.namedSessions, name)) && pair != name+"=deleted")
			h.secret = h.secret || len(pair) > len(name)+minSessionBytes
		}
		if isVaried || isSession || !hasName(b.stripCookies, name) {
			kept = append(kept, pair)
			if !isVaried {
				h.unknown = append(h.unknown, pair)
			}
		}
	}
	h.varyPairs = varied
	h.varied = hashPairs(varied)
	h.session = hashPairs(session)
	h.kept = hashPairs(kept)
	return h
}

func hashNamed(h *cookieHashes, wanted *names) string {
	if h.oversized {
		return h.kept
	}
	var pairs []string
	for _, pair := range h.pairs {
		if hasName(wanted, httpx.CookieName(pair)) {
			pairs = append(pairs, pair)
		}
	}
	return hashPairs(pairs)
}

// hashPairs ignores the order of cookies, except among those of one name, where backends heed it.
func hashPairs(pairs []string) string {
	if len(pairs) == 0 {
		return ""
	}
	byName := map[string]string{}
	for _, pair := range pairs {
		name := httpx.CookieName(pair)
		byName[name] = byName[name] + pair + ";"
	}
	groups := make([]string, 0, len(byName))
	for _, group := range byName {
		groups = append(groups, group)
	}
	sort.Strings(groups)
	return Hash(strings.Join(groups, ""))
}

// Hash returns 128 bits of SHA-256 as text. It keeps visitors' values out of keys and off the disk.
func Hash(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:16])
}
