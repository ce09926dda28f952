package request

import (
	"net"
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Headers by which proxies tell a backend the scheme, host, port, path or method that the visitor
// used. Frameworks obey them, and Traefik lets most through from anybody.
var (
	schemeHeaders = []string{
		"X-Forwarded-Scheme", "X-Forwarded-Protocol", "X-Url-Scheme", "X-Scheme", "X-Original-Proto", "Cloudfront-Forwarded-Proto",
		"X-Forwarded-Ssl", "Front-End-Https", "Fastly-Ssl", "Cf-Visitor",
	}
	hostHeaders = []string{"X-Host", "X-Original-Host", "X-Real-Host", "X-Http-Host-Override", "X-Original-Forwarded-Host"}
	pathHeaders = []string{
		"X-Forwarded-Uri", "X-Forwarded-Url", "X-Forwarded-Path", "X-Forwarded-Method", "X-Forwarded-Context", "X-Forwarded-Script-Name",
		"X-Original-Uri", "X-Original-Method", "X-Script-Name", "X-Ingress-Path", "X-Envoy-Original-Path",
	}
	traefikHeaders = []string{"X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Port", "X-Forwarded-Prefix", "X-Replaced-Path", "Forwarded"}

	originHeaders = setOf(schemeHeaders, hostHeaders, pathHeaders, traefikHeaders)

	schemeWords = map[string]string{
		"https": "https", "on": "https", "1": "https", `{"scheme":"https"}`: "https",
		"http": "http", "off": "http", "0": "http", `{"scheme":"http"}`: "http",
	}
	// The parameters of Forwarded that name the hops (RFC 7239, 5). They differ for each visitor.
	forwardedHops = regexp.MustCompile(`(?i)(^|[;,])[ \t]*(for|by)=("[-.:\w\[\]]*"|[-.:\w\[\]]*)`)
)

func setOf(lists ...[]string) map[string]bool {
	set := map[string]bool{}
	for _, list := range lists {
		for _, name := range list {
			set[name] = true
		}
	}
	return set
}

// ShapesOrigin reports whether Origin reads a header.
func ShapesOrigin(name string) bool {
	return originHeaders[name]
}

// keyOrigin returns the start of the request's default keys. The target completes a key.
func keyOrigin(b *KeyBuilder, req *http.Request) string {
	host := ""
	if forwarded := forwardedHost(req); forwarded != "" {
		host = "host " + forwarded + "\n"
	}
	return b.prefix + Scheme(req) + "://" + strings.ToLower(req.Host) + "\n" + host + rewrites(req) + claims(req)
}

// forwardedHost is empty unless a proxy names another host than the request's.
func forwardedHost(req *http.Request) string {
	if host := strings.Join(req.Header["X-Forwarded-Host"], ","); host != req.Host {
		return host
	}
	return ""
}

// rewrites covers what earlier middlewares did to the path: /shop/x and /blog/x must not meet after stripPrefix.
func rewrites(req *http.Request) string {
	text := ""
	if prefixes := req.Header["X-Forwarded-Prefix"]; len(prefixes) > 0 {
		text = "prefix " + strings.Join(prefixes, "\nprefix ") + "\n"
	}
	if paths := req.Header["X-Replaced-Path"]; len(paths) > 0 {
		text += "was " + strings.Join(paths, "\nwas ") + "\n"
	}
	return text
}

// claims covers the other headers, where they say anything but what the key says already. So the
// honest headers of a CDN change no key.
func claims(req *http.Request) string {
	scheme, text := Scheme(req), ""
	for _, name := range schemeHeaders {
		if lines := req.Header[name]; len(lines) > 0 && schemeWords[httpx.Join(lines)] != scheme {
			text += name + " " + httpx.Join(lines) + "\n"
		}
	}
	for _, name := range hostHeaders {
		if lines := req.Header[name]; len(lines) > 0 && httpx.Join(lines) != req.Host {
			text += name + " " + httpx.Join(lines) + "\n"
		}
	}
	for _, name := range pathHeaders {
		if lines := req.Header[name]; len(lines) > 0 {
			text += name + " " + httpx.Join(lines) + "\n"
		}
	}
	if text += portClaim(req, scheme) + forwardedClaim(req, scheme); text == "" {
		return ""
	}
	return "told " + Hash(text) + "\n"
}

func portClaim(req *http.Request, scheme string) string {
	_, port, _ := net.SplitHostPort(req.Host)
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[scheme]
	}
	if lines := req.Header["X-Forwarded-Port"]; len(lines) > 0 && httpx.Join(lines) != port {
		return "port " + httpx.Join(lines) + "\n"
	}
	return ""
}

func forwardedClaim(req *http.Request, scheme string) string {
	if len(req.Header["Forwarded"]) == 0 {
		return ""
	}
	rest := forwardedHops.ReplaceAllString(httpx.Join(req.Header["Forwarded"]), ";")
	honest := strings.NewReplacer("proto="+scheme+";", "", "host="+req.Host+";", "", `host="`+req.Host+`";`, "")
	return strings.Trim(honest.Replace(strings.ReplaceAll(rest, ",", ";")+";"), "; ")
}

// Scheme returns the scheme that the visitor used.
func Scheme(req *http.Request) string {
	if forwarded := req.Header["X-Forwarded-Proto"]; len(forwarded) > 0 {
		return strings.Join(forwarded, ",")
	}
	if req.TLS != nil {
		return "https"
	}
	return "http"
}
