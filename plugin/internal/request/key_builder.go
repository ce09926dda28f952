package request

import (
	"fmt"
	"net/http"
	"net/url"
	"sort"
	"strings"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// This file has the parts of which package request makes a key, and the variants of that key that
// a visitor may be given.
//
// Parts of a key are joined by line feeds, which no URL or header value can hold.

// KeyBuilder makes the keys of one middleware.
type KeyBuilder struct {
	LabelHeaders []string // the headers that alone decide the label; nil if more counts
	VaryStems    []string // a Cookie header without any of these has no vary cookie

	settings *config.Settings
	prefix   string
	addition *addition // of the router that the builder is for

	varyCookies    *names
	sessionCookies *names
	namedSessions  *names
	stripCookies   *names
	dropQuery      *names // nil if there are none

	mu      sync.Mutex // guards the two tables of recent answers
	cookies map[string]*cookieHashes
	labels  map[string]string
}

// NewKeyBuilder returns the builder of the named middleware.
func NewKeyBuilder(middleware string, s *config.Settings) *KeyBuilder {
	b := &KeyBuilder{
		addition:       &addition{},
		settings:       s,
		prefix:         middleware + "\n" + fingerprint(s) + "\n",
		varyCookies:    newNames(s.VaryCookies),
		sessionCookies: newNames(s.SessionCookies),
		stripCookies:   newNames(s.StripCookies),
		LabelHeaders:   headersOfLabels(s.VaryValues),
		cookies:        map[string]*cookieHashes{},
		namedSessions:  newNames(s.NamedSessionCookies),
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
func fingerprint(s *config.Settings) string {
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

// MaxParameters is how many parameters a query may have for its response to be stored.
const MaxParameters = 512

// RequestURI returns the path and query as the request has them.
func RequestURI(req *http.Request) string {
	if req.RequestURI == "" || req.RequestURI[0] != '/' {
		return req.URL.RequestURI()
	}
	return req.RequestURI
}

// AsSent returns a path and query as Traefik sends them to a backend, with & for each ; of the query.
func AsSent(uri string) string {
	if !strings.Contains(uri, ";") {
		return uri
	}
	return withAmpersands(uri)
}

func withAmpersands(uri string) string {
	path, query, found := strings.Cut(uri, "?")
	if !found {
		return uri
	}
	return path + "?" + strings.ReplaceAll(query, ";", "&")
}

// KeyedTarget returns a path and query as keys and purges spell them. A fetch that is stored asks for just that.
func KeyedTarget(b *KeyBuilder, uri string) string {
	if !strings.Contains(uri, "?") {
		return uri
	}
	return Keyed(b, AsSent(uri))
}

// Keyed is Target for what AsSent returns.
func Keyed(b *KeyBuilder, sent string) string {
	if b.settings.SortQuery {
		return sortedQuery(withoutDropped(b, sent))
	}
	return withoutDropped(b, sent)
}

// withoutDropped removes the dropped parameters from a path and query.
func withoutDropped(b *KeyBuilder, uri string) string {
	if b.dropQuery == nil {
		return uri
	}
	_, query, _ := strings.Cut(uri, "?")
	if query == "" || !mayHold(b.dropQuery, query) || strings.Count(query, "&") >= MaxParameters {
		return uri
	}
	return withoutParameters(uri, b.dropQuery)
}

// customKey returns the key that a rule's parts make. bodyHash stands for the request's body.
func customKey(b *KeyBuilder, req *http.Request, uri string, parts []config.KeyPart, bodyHash string) string {
	return b.prefix + claims(req) + joinParts(b, req, uri, parts, bodyHash, true)
}

// keyOfValue returns the key of a key-value request. Stored values outlive changes of settings, so it
// leaves out the fingerprint. No backend reads the request, so it takes the query as it was written.
func keyOfValue(b *KeyBuilder, req *http.Request, parts []config.KeyPart) string {
	if parts == nil {
		parts = []config.KeyPart{{Kind: "scheme"}, {Kind: "host"}, {Kind: "uri"}}
	}
	return joinParts(b, req, withoutDropped(b, RequestURI(req)), parts, "", false)
}

func joinParts(b *KeyBuilder, req *http.Request, uri string, parts []config.KeyPart, bodyHash string, forCache bool) string {
	text := rewrites(req)
	for i := range parts {
		kind := parts[i].Kind
		// The caller tells methods apart, since HEAD shares the entries of GET.
		if kind != "method" && (forCache || kind != "body") {
			text += fmt.Sprintf("%s%s=%q\n", kind, parts[i].Name, partOf(b, req, uri, &parts[i], bodyHash, forCache))
		}
	}
	return text
}

func partOf(b *KeyBuilder, req *http.Request, uri string, part *config.KeyPart, bodyHash string, forCache bool) string {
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
		return hashNamed(hashesOf(b, CookiesOf(req)), &names{exact: map[string]bool{part.Name: true}})
	case "param":
		return parameterPart(query, part.Name)
	}
	return bodyHash
}

func hostPart(req *http.Request, forCache bool) string {
	host := strings.ToLower(req.Host)
	if forwarded := forwardedHost(req); forCache && forwarded != "" {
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

// parameterPart takes every repetition of the parameter, as a backend might.
func parameterPart(query, wanted string) string {
	if strings.Count(query, "&") >= MaxParameters {
		return query
	}
	text := ""
	for _, parameter := range strings.Split(query, "&") {
		if name, _, _ := strings.Cut(parameter, "="); spells(name, wanted) {
			text += parameter + "&"
		}
	}
	return text
}

func spells(name, wanted string) bool {
	decoded, _ := url.QueryUnescape(name)
	return name == wanted || decoded == wanted
}

// CookiesOf returns the request's cookies as one header value.
func CookiesOf(req *http.Request) string {
	return strings.Join(req.Header["Cookie"], "; ")
}
