package condition

import (
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// Kinds of test. Those that need the response come last.
const (
	kindPathPrefix = iota
	kindPath
	kindMethod
	kindHost
	kindClientIP
	kindHeader
	kindQuery
	kindCookie
	kindStatus
	kindResponseHeader

	firstResponseKind = kindStatus
)

var notEmpty = regexp.MustCompile(`.`)

// test is one matcher with its arguments.
type test struct {
	kind   int
	header string // the one request header that the test reads, if it reads nothing else

	// name is a canonical header name, or a cookie's or parameter's name. If that has a *, name is
	// its longest literal part and names matches the whole.
	name  string
	names *regexp.Regexp

	// The value is accepted if anyValue is set, else by pattern, else if it equals value.
	anyValue bool
	pattern  *regexp.Regexp
	value    string

	lowStatus, highStatus int
	network               netip.Prefix
	clientIP              func(*http.Request) string
}

func passes(t *test, req *http.Request) bool {
	switch t.kind {
	case kindPathPrefix:
		return strings.HasPrefix(req.URL.Path, t.value)
	case kindCookie:
		return hasCookie(t, req.Header["Cookie"])
	case kindQuery:
		return req.URL.RawQuery != "" && hasParameter(t, req.URL.RawQuery)
	}
	return passesOther(t, req)
}

// passesOther is apart because the interpreter pays for the whole of a function on each call.
func passesOther(t *test, req *http.Request) bool {
	switch t.kind {
	case kindHeader:
		return acceptsAny(t, req.Header[t.name])
	case kindPath:
		return accepts(t, req.URL.Path)
	case kindMethod:
		return req.Method == t.value
	case kindHost:
		return accepts(t, bareHost(req.Host))
	}
	return isClient(t, req)
}

func passesExchange(t *test, req *http.Request, status int, header http.Header) bool {
	switch t.kind {
	case kindStatus:
		return status >= t.lowStatus && status <= t.highStatus
	case kindResponseHeader:
		return acceptsAny(t, header[t.name])
	}
	return passes(t, req)
}

func accepts(t *test, value string) bool {
	if t.pattern != nil {
		return t.pattern.MatchString(value)
	}
	return t.anyValue || value == t.value
}

func acceptsAny(t *test, values []string) bool {
	for _, value := range values {
		if accepts(t, value) {
			return true
		}
	}
	return false
}

func isNamed(t *test, name string) bool {
	if t.names != nil {
		return t.names.MatchString(name)
	}
	return name == t.name
}

// HasCookieValue reports whether the request has a cookie of this name that is not empty.
func HasCookieValue(req *http.Request, name string) bool {
	t := &test{kind: kindCookie, name: name, pattern: notEmpty}
	return passes(t, req)
}

func hasCookie(t *test, lines []string) bool {
	for _, line := range lines {
		if strings.Contains(line, t.name) && cookieIn(t, line) {
			return true
		}
	}
	return false
}

// cookieIn looks only at the pairs that hold the name. It does not use net/http's parser, which
// drops cookies with unusual bytes that the backend still reads.
func cookieIn(t *test, line string) bool {
	for line != "" {
		at := strings.Index(line, t.name)
		if at < 0 {
			return false
		}
		pair, rest, _ := strings.Cut(line[strings.LastIndexByte(line[:at], ';')+1:], ";")
		name, value, _ := strings.Cut(pair, "=")
		name = strings.TrimSpace(name)
		if name != "" && isNamed(t, name) && (t.anyValue || accepts(t, unquote(strings.TrimSpace(value)))) {
			return true
		}
		line = rest
	}
	return false
}

func unquote(value string) string {
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}

func hasParameter(t *test, raw string) bool {
	// An escape can hide the name.
	return (strings.Contains(raw, t.name) || strings.ContainsAny(raw, "%+")) && parameterIn(t, raw)
}

func parameterIn(t *test, raw string) bool {
	// As in Traefik's own matcher, malformed pairs are skipped and the others count.
	parameters, _ := url.ParseQuery(raw)
	if t.names == nil {
		return acceptsAny(t, parameters[t.name])
	}
	for name, values := range parameters {
		if t.names.MatchString(name) && acceptsAny(t, values) {
			return true
		}
	}
	return false
}

func isClient(t *test, req *http.Request) bool {
	address, err := netip.ParseAddr(t.clientIP(req))
	return err == nil && t.network.Contains(address.Unmap().WithZone(""))
}

// bareHost takes off the port, a final dot and the brackets of an IPv6 address.
func bareHost(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.Trim(host, "[]."))
}
