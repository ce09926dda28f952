package differential

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// visitor is somebody who always sends the same headers from the same address.
type visitor struct {
	name, address string
	headers       []string
}

// The stranger comes last, and has no account. Carol and Dave differ only in their accounts.
var (
	visitors = []visitor{
		{"guest", "127.0.0.2", nil},
		{"alice", "127.0.0.3", []string{"Cookie: PHPSESSID=alice; _lscache_vary=member", "Accept-Language: en", "Accept-Encoding: gzip, deflate, br, zstd"}},
		{"bob", "127.0.0.3", []string{"Cookie: my_pref=dark; PHPSESSID=bob", "Accept-Language: de", "Accept-Encoding: identity", "Origin: https://a.test"}},
		{"carol", "127.0.0.4", []string{"Cookie: consent=1", "Accept-Encoding: gzip", "Origin: https://b.test"}},
		{"dave", "127.0.0.4", []string{"Cookie: consent=1", "Accept-Encoding: gzip", "Origin: https://b.test"}},
		stranger,
	}
	stranger = visitor{"stranger", "127.0.0.9", []string{"Accept-Encoding: br;q=0.5, gzip;q=0"}}
)

const (
	http1, http1TLS, http2, http3 = "HTTP/1.1", "HTTP/1.1+TLS", "HTTP/2", "HTTP/3"

	// Placeholders in a condition: the ETag that this side gives the visitor, and the one that the backend has.
	givenTag, backendTag = "<given tag>", "<backend's tag>"

	before, after = "Sun, 01 Dec 2019 00:00:00 GMT", "Sat, 01 Feb 2020 00:00:00 GMT"
)

var (
	protocols = []string{http1, http1TLS, http2, http3}
	methods   = []string{"HEAD", "HEAD", "HEAD", "HEAD", "POST", "PUT", "DELETE", "PATCH", "OPTIONS"}
	folders   = []string{"", "/shop", "/blog"}
	paths     = []string{
		"/img/A", "/img/a/", "/img/%61", "/img//a", "/img/./a", "/x/../img/a", "/img%2Fa", "/img%2fa", "/img/a;x", "/img/a%3Bx", "/img/a%3Fs=1",
		"/img/a%20", "/img/%2561", "/img/caf%C3%A9", "/img/..%2Faccount", "/img/%2e%2e%2faccount", "/img/..;/account", "/account",
	}
	queries = []string{
		"?", "?s=1", "?s=2", "?s=1&s=2", "?s=2&s=1", "?s=%31", "?s=1&t=2", "?t=2;s=1", "?s=1%3Bt=2", "?s=a+b", "?s", "?&s=1",
	}
	tracked      = []string{"?utm_source=x", "?gclid=1&s=1", "?s=1&utm_source=y", "?utm_source=x;s=planted", "?gclid=2;s=1", "?utm_source=x%26s=1"}
	aliasHeaders = []string{"Accept_Language: planted", "X_User: planted"}
	aliasCookies = []string{"my.pref=planted", "my pref=planted", ".lscache.vary=planted"}
	oddHeaders   = []string{
		aliasHeaders[0], aliasHeaders[1], "Cookie: " + aliasCookies[0], "Cookie: " + aliasCookies[1], "Cookie: " + aliasCookies[2],
		"X-Original-URL: /planted", "X_Original_URL: /planted", "X-Rewrite-URL: /planted", "X.Rewrite.URL: /planted",
		"X-HTTP-Method-Override: DELETE", "X_HTTP_Method_Override: DELETE", "X-Replaced-Path: /planted", "X_Replaced_Path: /planted",
		"X-Forwarded-Host: planted.test", "X_Forwarded_Host: planted.test", "X.Forwarded.Host: planted.test", "X.Forwarded.Port: 1",
		"X.Forwarded.Proto: planted", "X.Forwarded.Prefix: /planted", "Forwarded: host=planted.test",
		"Accept-Language: fr", "X-Forwarded-For: 192.0.2.1", "Cookie: _ga=1", "Cookie: my_pref=",
		"Cache-Control: no-cache", "Pragma: no-cache", "Authorization: Bearer one",
		"Connection: Accept-Language, Cookie", "Upgrade: TLS/1.2",
	}
	conditionsAndRange = []string{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since", "If-Range", "Range"}
	conditions         = []string{
		"If-None-Match: " + givenTag, "If-None-Match: " + backendTag, `If-None-Match: "other", ` + backendTag, `If-None-Match: "other"`, "If-None-Match: *",
		"If-Match: " + givenTag, "If-Match: " + backendTag, `If-Match: "other"`,
		"If-Modified-Since: " + before, "If-Modified-Since: " + after, "If-Modified-Since: soon", "If-Unmodified-Since: " + before, "If-Unmodified-Since: " + after,
	}
	ranges   = []string{"bytes=0-", "bytes=0-99", "bytes=1400-1600", "bytes=-50", "bytes=2900-35000", "bytes=16000-17000", "bytes=50000-", "bytes=0-9,2000-2009"}
	ifRanges = []string{givenTag, backendTag, `"other"`, before}
)

// step is one request, which is sent to both sides.
type step struct {
	visitor                  visitor
	protocol, method, target string
	body                     string
	headers                  []string
	late                     bool // every entry expires first
}

// episode is a few requests for nearly the same URL, so that they meet in the cache.
type episode struct {
	chain    chain
	resource resource
	steps    []step
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

func newEpisode(random *rand.Rand, c chain) episode {
	e := episode{chain: c, resource: pick(random, resources)}
	// Half of the episodes take a resource that the chain has a bearing on.
	if likely := slices.Concat(c.neighbour.bearsOn, cacheBearsOn[c.cache]); len(likely) > 0 && random.IntN(2) == 0 {
		e.resource = resourceNamed(pick(random, likely))
	}
	if e.resource.name == "untyped" && c.neighbour.name == "contentType" && c.cacheFirst {
		e.resource = resourceNamed("public")
	}
	folder := pick(random, folders)
	usual := folder + "/img/a"
	targets := []string{usual, usual, usual, usual + pick(random, queries), usual + pick(random, tracked), folder + pick(random, paths), pick(random, folders) + "/img/a"}
	odd := append([]string{pick(random, oddHeaders), pick(random, oddHeaders)}, e.resource.aliases()...)
	// Plain HTTP and TLS share no entry, so an episode keeps to one of them, but for a stray request.
	usualProtocols := pick(random, [][]string{{http1}, protocols[1:], protocols[1:]})

	for range 10 {
		s := step{visitor: pick(random, e.admitted()), protocol: pick(random, usualProtocols), method: http.MethodGet, target: pick(random, targets)}
		chance := func(percent int) bool { return random.IntN(100) < percent }
		s.headers, s.late = slices.Clone(s.visitor.headers), chance(5)
		if chance(5) {
			s.protocol = pick(random, protocols)
		}
		if chance(20) {
			s.method = pick(random, methods)
		}
		// Over HTTP/1.1, Go's proxy now and then cuts a long response to a request with a body. Writes get short ones.
		if s.method[0] == 'P' || s.method == http.MethodGet && chance(2) && !strings.HasPrefix(s.protocol, http1) {
			s.body = "from " + s.visitor.name
		}
		if chance(25) {
			s.addOdd(pick(random, odd))
		}
		if chance(20) {
			s.headers = append(s.headers, pick(random, conditions))
		}
		if chance(20) {
			// A range of a compressed body cannot be decoded. Browsers ask as this does.
			s = s.without("Accept-Encoding")
			s.headers = append(s.headers, "Accept-Encoding: identity", "Range: "+pick(random, ranges))
			if chance(30) {
				s.headers = append(s.headers, "If-Range: "+pick(random, ifRanges))
			}
		}
		if e.resource.negotiates && !e.resource.neverStored {
			s = s.replace(backendTag, givenTag) // The backend has a tag for each coding, and the cache knows one.
		}
		e.steps = append(e.steps, s)
	}
	return e
}

// admitted leaves the stranger out where a guard stands behind the cache, and so is not asked on a hit.
func (e episode) admitted() []visitor {
	if e.chain.neighbour.guards && e.chain.cacheFirst && !e.resource.neverStored {
		return visitors[:len(visitors)-1]
	}
	return visitors
}

// aliases returns the odd headers that the resource reads.
func (page resource) aliases() []string {
	return slices.DeleteFunc(slices.Clone(oddHeaders), func(odd string) bool {
		name, value, _ := strings.Cut(odd, ": ")
		return page.reads == nil || page.neverStored || page.reads(&http.Request{URL: &url.URL{}, Header: http.Header{name: {value}}}) == ""
	})
}

func (s *step) addOdd(header string) {
	name, value, _ := strings.Cut(header, ": ")
	switch {
	case name == "Cookie" && s.header(name) != "":
		header = "Cookie: " + value + "; " + s.header(name)
		*s = s.without(name)
	case (name == "Connection" || name == "Upgrade") && !strings.HasPrefix(s.protocol, http1):
		return
	case name == "Upgrade":
		s.headers = append(s.headers, "Connection: Upgrade")
	}
	s.headers = append(s.headers, header)
}

func (s step) header(name string) string {
	for _, header := range s.headers {
		if value, found := strings.CutPrefix(header, name+": "); found {
			return value
		}
	}
	return ""
}

// without drops the headers that start with one of these.
func (s step) without(starts ...string) step {
	s.headers = slices.DeleteFunc(slices.Clone(s.headers), func(header string) bool {
		return slices.ContainsFunc(starts, func(start string) bool { return strings.HasPrefix(header, start) })
	})
	return s
}

func (s step) replace(old, replacement string) step {
	s.headers = slices.Clone(s.headers)
	for i, header := range s.headers {
		s.headers[i] = strings.Replace(header, old, replacement, 1)
	}
	return s
}

func (s step) has(text string) bool { return strings.Contains(strings.Join(s.headers, "\n"), text) }

func (s step) String() string {
	text := fmt.Sprintf("%s: %s %s %s", s.visitor.name, s.method, s.target, s.protocol)
	if s.late {
		text = "(all expire) " + text
	}
	for _, header := range s.headers {
		text += " | " + header
	}
	if s.body != "" {
		text += fmt.Sprintf(" | body %q", s.body)
	}
	return text
}
