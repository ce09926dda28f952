package condition

import (
	"net/http"
	"net/netip"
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
	// its longest literal part.
	name  string
	pairs *regexp.Regexp // finds the cookie or parameter

	// The value is accepted if anyValue is set, else by pattern, else if it equals value.
	anyValue bool
	pattern  *regexp.Regexp
	value    string
	crowded  bool // the answer for a request with more than maxValues values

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
	if len(values) > maxValues && !t.anyValue {
		return t.crowded
	}
	for _, value := range values {
		if accepts(t, value) {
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
