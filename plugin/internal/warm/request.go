package warm

import (
	"crypto/tls"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

const (
	userAgent      = "lscache-keepwarm"
	maxHeaderBytes = 4096
)

// Traefik's account of the URL, which a backend builds its links from.
var urlHeaders = []string{"X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Replaced-Path"}

// A header with such a name may say who the visitor is.
var personal = regexp.MustCompile(
	`(?i)cookie|auth|token|key|secret|session|passw|credential|signature|jwt|csrf|xsrf|e-?mail|cert|forwarded-for|^forwarded$|-ip$|user($|[^-]|-[^a])`)

// Anonymous returns a GET of the same URL with no more of the request than the headers that select
// its variant, or nil if one of those is personal. uri is the path and query that the key has.
func Anonymous(req *http.Request, uri string, selecting []string) *http.Request {
	target, err := url.ParseRequestURI(uri)
	if err != nil {
		return nil
	}
	out := &http.Request{
		Method: http.MethodGet, URL: target, RequestURI: uri, Host: req.Host, Body: http.NoBody,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		// No address at all, so that the backend trusts it no more than a stranger.
		RemoteAddr: "0.0.0.0:0",
		Header:     http.Header{"User-Agent": {userAgent}},
	}
	if req.TLS != nil {
		out.TLS = &tls.ConnectionState{HandshakeComplete: true, ServerName: req.TLS.ServerName}
	}
	copyHeaders(out.Header, req.Header, urlHeaders)
	for _, name := range selecting {
		if len(req.Header[name]) > 0 && name != "Cookie" && personal.MatchString(name) {
			return nil
		}
	}
	copyHeaders(out.Header, req.Header, selecting)
	// The caller sees by the key whether the cookies mattered.
	delete(out.Header, "Cookie")
	if headerSize(out) > maxHeaderBytes {
		return nil
	}
	return out
}

func copyHeaders(to, from http.Header, names []string) {
	for _, name := range names {
		delete(to, name)
		for _, line := range from[name] {
			to[name] = append(to[name], strings.Clone(line))
		}
	}
}

func headerSize(req *http.Request) int {
	size := 0
	if req != nil {
		for name, lines := range req.Header {
			size += len(name) + len(strings.Join(lines, ""))
		}
	}
	return size
}
