package host

import (
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"
)

var (
	hostname, _ = os.Hostname()

	escape     = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	unreserved = regexp.MustCompile(`^[-._~0-9A-Za-z]$`)
	forwarded  = regexp.MustCompile(`^X-(Real-Ip|Forwarded-(Proto|For|Host|Port|Server|Uri|Method|Prefix|Tls-Client-Cert(-Info)?))$`)
)

// cleanTarget normalises the path's escapes and removes its dot segments and double slashes
// (RFC 3986, 6.2.2). It reports false for a target that Traefik refuses.
func cleanTarget(r *http.Request) bool {
	if r.URL.Opaque != "" || strings.Contains(r.URL.RawPath, "#") {
		return false
	}
	r.URL.RawPath = escape.ReplaceAllStringFunc(r.URL.RawPath, func(escaped string) string {
		if plain, _ := url.PathUnescape(escaped); unreserved.MatchString(plain) {
			return plain
		}
		return strings.ToUpper(escaped)
	})
	r.URL = r.URL.JoinPath()
	// A semicolon stays in RequestURI, and becomes an ampersand in the URL.
	r.RequestURI = r.URL.RequestURI()
	r.URL.RawQuery = strings.ReplaceAll(r.URL.RawQuery, ";", "&")
	return true
}

// routingPath is what a router's rule sees: the path with only its reserved characters still escaped.
func routingPath(target *url.URL) string {
	return escape.ReplaceAllStringFunc(target.EscapedPath(), func(escaped string) string {
		if plain, _ := url.PathUnescape(escaped); !strings.Contains(":/?#[]@!$&'()*+,;=%", plain) {
			return plain
		}
		return escaped
	})
}

// isForwarded knows the headers that Traefik sets, also when spelt with underscores, but not with dots.
func isForwarded(name string) bool {
	return forwarded.MatchString(http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-")))
}

// setForwarded replaces the client's X-Forwarded headers. The proxy adds X-Forwarded-For later.
func setForwarded(r *http.Request) {
	for name := range r.Header {
		if isForwarded(name) {
			delete(r.Header, name)
		}
	}
	scheme, port := "http", "80"
	if hasToken(r.Header, "Connection", "upgrade") && hasToken(r.Header, "Upgrade", "websocket") {
		scheme = "ws"
	}
	if r.TLS != nil {
		scheme, port = scheme+"s", "443"
	}
	if named := (&url.URL{Host: r.Host}).Port(); named != "" {
		port = named
	}
	peer, _, _ := net.SplitHostPort(r.RemoteAddr)
	r.Header.Set("X-Real-Ip", peer)
	r.Header.Set("X-Forwarded-Proto", scheme)
	r.Header.Set("X-Forwarded-Port", port)
	r.Header.Set("X-Forwarded-Host", r.Host)
	r.Header.Set("X-Forwarded-Server", hostname)
}

// applyConnection removes the headers that Connection names, and leaves only an offer to upgrade.
func applyConnection(header http.Header) {
	upgrade := ""
	if hasToken(header, "Connection", "upgrade") {
		upgrade = header.Get("Upgrade")
	}
	for name := range strings.SplitSeq(strings.Join(header["Connection"], ","), ",") {
		if name = strings.TrimSpace(name); !isForwarded(name) {
			header.Del(name)
		}
	}
	header.Del("Connection")
	if upgrade != "" {
		header.Set("Connection", "Upgrade")
		header.Set("Upgrade", upgrade)
	}
}

func hasToken(header http.Header, name, token string) bool {
	return httpguts.HeaderValuesContainsToken(header[name], token)
}
