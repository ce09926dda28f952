package visit

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/idna"
)

const maxURLLength = 8 << 10

var (
	defaultPorts = map[string]string{"http": "80", "https": "443"}
	// What browsers escape in a query (WHATWG URL, "special-query percent-encode set").
	rawInQuery = regexp.MustCompile(`[^!-~]+|["'<>]`)
	rawInPath  = regexp.MustCompile("[^!-~]+|[\"<>`{}^|]")
)

// ParseURL reads an absolute URL, and spells it as a browser would, since the spelling is part of the key.
func ParseURL(text string) (*url.URL, error) {
	if len(text) > maxURLLength {
		return nil, fmt.Errorf("a URL has at most %d bytes", maxURLLength)
	}
	text, _, _ = strings.Cut(strings.TrimSpace(text), "#")
	u, err := url.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("not a URL: %w", errors.Unwrap(err))
	}
	if defaultPorts[u.Scheme] == "" || u.Hostname() == "" {
		return nil, errors.New("not a URL that starts with http:// or https://")
	}
	// An unset shell variable would otherwise send the requests to the default port.
	if strings.HasSuffix(u.Host, ":") {
		return nil, errors.New("the port is missing after the colon")
	}
	if u.Host, err = idna.Punycode.ToASCII(strings.ToLower(u.Host)); err != nil {
		return nil, fmt.Errorf("not a valid host: %w", err)
	}
	u.Host = strings.TrimSuffix(u.Host, ":"+defaultPorts[u.Scheme])
	u.RawQuery = rawInQuery.ReplaceAllStringFunc(u.RawQuery, url.PathEscape)
	spellPath(u)
	return u, nil
}

// spellPath escapes only what browsers escape. Go would write ( as %28 in a path that has a letter beyond ASCII.
func spellPath(u *url.URL) {
	written := strings.ReplaceAll(cmp.Or(u.RawPath, u.EscapedPath(), "/"), `\`, "/")
	u.RawPath = rawInPath.ReplaceAllStringFunc(written, url.PathEscape)
	u.Path, _ = url.PathUnescape(u.RawPath) // Parse has checked the escapes.
	if strings.Contains(written, "/.") {
		*u = *u.ResolveReference(u)
	}
}

// ParseTyped is ParseURL for a command line, where the scheme can be left out.
func ParseTyped(text string) (*url.URL, error) {
	text = strings.TrimSpace(text)
	if u, err := url.Parse("//" + text); err == nil && !strings.Contains(strings.Split(text, "?")[0], "://") {
		scheme := "https://"
		if u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback() {
			scheme = "http://"
		}
		text = scheme + text
	}
	return ParseURL(text)
}

// ParseHeader reads lines of the form "Name: value". The word "mobile" stands for a phone's User-Agent.
func ParseHeader(lines []string) (http.Header, error) {
	header := http.Header{}
	for _, line := range lines {
		if strings.EqualFold(strings.TrimSpace(line), "mobile") {
			line = "User-Agent: " + mobileAgent
		}
		name, value, found := strings.Cut(line, ":")
		name, value = strings.TrimSpace(name), strings.TrimSpace(value)
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf(`%.80q is neither "Name: value" nor the word mobile`, line)
		}
		header.Add(name, value)
	}
	return header, nil
}

// Refreshing adds the User-Agent that makes the cache fetch a page anew.
func Refreshing(header http.Header) http.Header {
	refreshing := header.Clone()
	agent := header.Get("User-Agent")
	if agent == "" {
		agent = desktopAgent
	}
	refreshing.Set("User-Agent", "lscache_walker "+agent)
	return refreshing
}
