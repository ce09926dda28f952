// Package key names what a request asks for: a primary key for the URL, and the variants of that
// key that the request may be given.
//
// Parts of a key are joined by line feeds, which no URL or header value can hold.
package key

import (
	"fmt"
	"net/http"
	"net/url"
	"sort"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
)

// Builder makes the keys of one middleware.
type Builder struct {
	LabelHeaders []string // the headers that alone decide the label; nil if more counts
	VaryStems    []string // a Cookie header without any of these has no vary cookie

	settings *settings.Settings
	prefix   string

	varyCookies    *names
	sessionCookies *names
	stripCookies   *names
	dropQuery      *names // nil if there are none

	mu     sync.Mutex // guards the two tables of recent answers
	jars   map[string]*jar
	labels map[string]string
}

// NewBuilder returns the builder of the named middleware.
func NewBuilder(middleware string, s *settings.Settings) *Builder {
	b := &Builder{
		settings:       s,
		prefix:         middleware + "\n" + fingerprint(s) + "\n",
		varyCookies:    newNames(s.VaryCookies),
		sessionCookies: newNames(s.SessionCookies),
		stripCookies:   newNames(s.StripCookies),
		LabelHeaders:   headersOfLabels(s.VaryValues),
		jars:           map[string]*jar{},
		labels:         map[string]string{},
	}
	b.VaryStems = b.varyCookies.stems
	if len(s.DropQuery) > 0 {
		b.dropQuery = newNames(s.DropQuery)
	}
	return b
}

// fingerprint puts entries out of reach when a setting changes under which they would be given to
// the wrong visitors, or missed by purges.
func fingerprint(s *settings.Settings) string {
	words := []string{"site " + s.Site}
	for _, name := range s.VaryCookies {
		words = append(words, "cookie "+name)
	}
	for _, label := range s.VaryValues {
		words = append(words, "label "+label.Value)
	}
	for name := range s.IgnoreVary {
		words = append(words, "ignore "+name)
	}
	sort.Strings(words)
	return Hash(strings.Join(words, "\n"))[:6]
}

// URI returns the path and query that Traefik sends to the backend, without the dropped parameters.
func URI(b *Builder, req *http.Request) string {
	uri := req.RequestURI
	if uri == "" || uri[0] != '/' {
		uri = req.URL.RequestURI()
	}
	if req.URL.RawQuery == "" {
		return uri
	}
	return Trim(b, uri)
}

// Trim removes the dropped parameters from a path and query.
func Trim(b *Builder, uri string) string {
	if b.dropQuery == nil {
		return uri
	}
	_, query, _ := strings.Cut(uri, "?")
	if query == "" || !mayHold(b.dropQuery, query) {
		return uri
	}
	return withoutParameters(uri, b.dropQuery)
}

// OriginHeaders are all the headers that Origin reads.
var OriginHeaders = []string{"X-Forwarded-Proto", "X-Forwarded-Host", "X-Forwarded-Prefix", "X-Replaced-Path"}

// Origin returns the start of the request's default keys. The URI completes a key.
func Origin(b *Builder, req *http.Request) string {
	return b.prefix + Scheme(req) + "://" + req.Host + "\n" + rewrites(req, true)
}

// rewrites covers what the backend is told beside the URL: /shop/x and /blog/x must not meet after
// stripPrefix, nor may a forwarded host reach the pages of another.
func rewrites(req *http.Request, withHost bool) string {
	text := ""
	if host := strings.Join(req.Header["X-Forwarded-Host"], ","); withHost && host != "" && host != req.Host {
		text += "host " + host + "\n"
	}
	for _, prefix := range req.Header["X-Forwarded-Prefix"] {
		text += "prefix " + prefix + "\n"
	}
	for _, path := range req.Header["X-Replaced-Path"] {
		text += "was " + path + "\n"
	}
	return text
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

// Custom returns the key that a rule's parts make. bodyHash stands for the request's body.
func (b *Builder) Custom(req *http.Request, uri string, parts []settings.KeyPart, bodyHash string) string {
	return b.prefix + joinParts(req, uri, parts, bodyHash, true)
}

// OfValue returns the key of a key-value request. It leaves out the method and the body, and the
// fingerprint, because stored values outlive changes of settings.
func OfValue(req *http.Request, uri string, parts []settings.KeyPart) string {
	if parts == nil {
		parts = []settings.KeyPart{{Kind: "scheme"}, {Kind: "host"}, {Kind: "uri"}}
	}
	return joinParts(req, uri, parts, "", false)
}

func joinParts(req *http.Request, uri string, parts []settings.KeyPart, bodyHash string, forCache bool) string {
	text := rewrites(req, false)
	for i := range parts {
		kind := parts[i].Kind
		// The caller tells methods apart, since HEAD shares the entries of GET.
		if kind != "method" && (forCache || kind != "body") {
			text += fmt.Sprintf("%s%s=%q\n", kind, parts[i].Name, partOf(req, uri, &parts[i], bodyHash, forCache))
		}
	}
	return text
}

func partOf(req *http.Request, uri string, part *settings.KeyPart, bodyHash string, forCache bool) string {
	path, query, _ := strings.Cut(uri, "?")
	switch part.Kind {
	case "scheme":
		return Scheme(req)
	case "host":
		return hostPart(req, forCache)
	case "uri":
		return uri
	case "path":
		return path
	case "delimiter":
		return uri[len(path) : len(uri)-len(query)]
	case "query":
		return query
	case "header":
		return headerPart(req, part.Name)
	case "cookie":
		return (&jar{pairs: splitCookies(CookiesOf(req))}).named(&names{exact: map[string]bool{part.Name: true}})
	case "param":
		return parameterPart(query, part.Name)
	}
	return bodyHash
}

func hostPart(req *http.Request, forCache bool) string {
	host := strings.ToLower(req.Host)
	if forwarded := strings.Join(req.Header["X-Forwarded-Host"], ","); forCache && forwarded != "" && forwarded != req.Host {
		return host + " " + forwarded
	}
	return host
}

func headerPart(req *http.Request, name string) string {
	if name == "Host" {
		return strings.ToLower(req.Host)
	}
	if req.Header[name] == nil {
		return ""
	}
	return Hash(strings.Join(req.Header[name], "\n"))
}

// parameterPart takes every spelling and repetition of the parameter, as a backend might.
func parameterPart(query, wanted string) string {
	text := ""
	for _, parameter := range strings.Split(query, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		if decoded, _ := url.QueryUnescape(name); name == wanted || decoded == wanted {
			text += parameter + "&"
		}
	}
	return text
}

// CookiesOf returns the request's cookies as one header value.
func CookiesOf(req *http.Request) string {
	return strings.Join(req.Header["Cookie"], "; ")
}
