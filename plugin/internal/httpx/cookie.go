package httpx

import (
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// This file reads a Cookie header, and follows it through Set-Cookie lines as a browser would.
// It does not use net/http's parser, which skips cookies that browsers send and backends read.

// A header past these is not taken apart. Browsers keep 180 cookies for a site, and servers take 8 KiB.
const (
	MaxCookies     = 256
	MaxCookieBytes = 16 << 10
)

// OversizedCookies reports whether a header is past the limits.
func OversizedCookies(header string) bool {
	return len(header) > MaxCookieBytes || (len(header) > MaxCookies && strings.Count(header, ";") >= MaxCookies)
}

// SplitCookies returns each name=value as it was sent.
func SplitCookies(header string) []string {
	var pairs []string
	for _, part := range strings.Split(header, ";") {
		if pair := strings.TrimSpace(part); pair != "" {
			pairs = append(pairs, pair)
		}
	}
	return pairs
}

// CookieName returns the name of a pair.
func CookieName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return strings.TrimSpace(name)
}

// HasCookie reports whether one of the names, where a final * makes a prefix, is in the header.
func HasCookie(header string, names []string) bool {
	list := ";" + strings.ReplaceAll(header, " ", "")
	for _, name := range names {
		if strings.Contains(list, ";"+strings.TrimSuffix(name+"=", "*=")) {
			return true
		}
	}
	return false
}

// CookiesAfter returns the header that a client sends to a path once it has had these Set-Cookie lines.
// With an empty path, the lines count whatever their own.
func CookiesAfter(header string, lines []string, path string) string {
	for _, line := range lines {
		header = applyCookie(header, line, path)
	}
	return header
}

func applyCookie(header, line, path string) string {
	pair, attributes, _ := strings.Cut(line, ";")
	name, value, found := strings.Cut(pair, "=")
	name = strings.TrimSpace(name)
	value = strings.TrimSpace(value)
	response := &http.Response{Header: http.Header{"Set-Cookie": {"c=v;" + attributes}}}
	parsed := response.Cookies()
	if !found || name == "" || len(parsed) == 0 {
		return header
	}
	if path != "" && !strings.HasPrefix(path+"/", strings.TrimSuffix(parsed[0].Path, "/")+"/") {
		return header
	}
	if removes(parsed[0], value) {
		return replaceCookie(header, name, "")
	}
	return replaceCookie(header, name, name+"="+value)
}

// removes follows RFC 6265, 5.3, and knows that PHP writes "deleted".
func removes(c *http.Cookie, value string) bool {
	if c.MaxAge != 0 {
		return c.MaxAge < 0
	}
	if !c.Expires.IsZero() {
		return !c.Expires.After(time.UnixMilli(host.Now()))
	}
	return value == "deleted"
}

// replaceCookie puts pair in the place of the named cookie. An empty pair removes it.
func replaceCookie(header, name, pair string) string {
	if OversizedCookies(header) {
		return strings.TrimSuffix(header+"; "+pair, "; ")
	}
	var others, replaced []string
	for _, old := range SplitCookies(header) {
		if CookieName(old) == name {
			replaced = append(replaced, old)
		} else {
			others = append(others, old)
		}
	}
	if strings.Join(replaced, ";") == pair {
		return header
	}
	if pair != "" {
		others = append(others, pair)
	}
	return strings.Join(others, "; ")
}
