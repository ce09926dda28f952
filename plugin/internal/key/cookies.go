package key

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"sort"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
)

const (
	maxRememberedJars = 2048
	maxRememberedText = 2048
)

// jar is what one Cookie header means for keys. It never changes.
type jar struct {
	pairs   []string // each name=value, as sent
	varied  string   // the hash of the vary cookies; empty without any
	session string   // the hash of the session cookies; empty without any
	kept    string   // the hash of all but the stripped cookies; empty without any

	disguised bool // PHP would read one of the cookies as a vary cookie that it is not
}

// phpName is how PHP spells a cookie's name in $_COOKIE.
var phpName = strings.NewReplacer(".", "_", " ", "_", "[", "_")

// jarOf remembers recent headers, because a visitor sends the same one many times.
func jarOf(b *Builder, cookies string) *jar {
	b.mu.Lock()
	j := b.jars[cookies]
	b.mu.Unlock()
	if j == nil {
		return b.readJar(cookies)
	}
	return j
}

// readJar does not use net/http's parser, which skips cookies that backends accept.
func (b *Builder) readJar(cookies string) *jar {
	j := &jar{pairs: splitCookies(cookies)}
	var varied, session, kept []string
	for _, pair := range j.pairs {
		name := cookieName(pair)
		isVaried, isSession := b.varyCookies.has(name), b.sessionCookies.has(name)
		if isVaried {
			varied = append(varied, pair)
		}
		j.disguised = j.disguised || (!isVaried && b.varyCookies.has(phpName.Replace(name)))
		if isSession && !strings.HasSuffix(pair, name+"=") {
			session = append(session, pair)
		}
		if isVaried || isSession || !b.stripCookies.has(name) {
			kept = append(kept, pair)
		}
	}
	j.varied = hashPairs(varied)
	j.session = hashPairs(session)
	j.kept = hashPairs(kept)
	if len(cookies) <= maxRememberedText {
		b.mu.Lock()
		if len(b.jars) >= maxRememberedJars {
			b.jars = map[string]*jar{}
		}
		b.jars[cookies] = j
		b.mu.Unlock()
	}
	return j
}

func (j *jar) named(wanted *names) string {
	var pairs []string
	for _, pair := range j.pairs {
		if wanted.has(cookieName(pair)) {
			pairs = append(pairs, pair)
		}
	}
	return hashPairs(pairs)
}

func splitCookies(cookies string) []string {
	var pairs []string
	for _, part := range strings.Split(cookies, ";") {
		if pair := strings.TrimSpace(part); pair != "" {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

func cookieName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return strings.TrimSpace(name)
}

// hashPairs ignores the order of cookies, except among those of one name, where backends heed it.
func hashPairs(pairs []string) string {
	if len(pairs) == 0 {
		return ""
	}
	byName := map[string]string{}
	for _, pair := range pairs {
		name := cookieName(pair)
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

// AfterSetCookie returns the Cookie header that a client sends once it has had these Set-Cookie lines.
func AfterSetCookie(cookies string, lines []string) string {
	pairs := splitCookies(cookies)
	for _, line := range lines {
		pair, attributes, _ := strings.Cut(line, ";")
		name, value, _ := strings.Cut(pair, "=")
		name = strings.TrimSpace(name)
		value = strings.TrimSpace(value)
		pairs = withoutCookie(pairs, name)
		if !removes(value, attributes) {
			pairs = append(pairs, name+"="+value)
		}
	}
	return strings.Join(pairs, "; ")
}

func withoutCookie(pairs []string, name string) []string {
	var rest []string
	for _, pair := range pairs {
		if cookieName(pair) != name {
			rest = append(rest, pair)
		}
	}
	return rest
}

// removes follows RFC 6265, 5.3, and knows that PHP writes "deleted".
func removes(value, attributes string) bool {
	response := &http.Response{Header: http.Header{"Set-Cookie": {"c=v;" + attributes}}}
	cookie := response.Cookies()[0]
	if cookie.MaxAge != 0 {
		return cookie.MaxAge < 0
	}
	if !cookie.Expires.IsZero() {
		return cookie.Expires.Before(time.UnixMilli(clock.Now()))
	}
	return value == "deleted"
}
