package plugin

import (
	"net/http"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// exchange is one request on its way through the cache. Nothing changes req.
type exchange struct {
	rw  http.ResponseWriter // nil for an ESI fragment, whose response becomes document
	req *http.Request
	now int64

	uri       string // path and query as the backend gets them, less the dropped parameters
	origin    string // the start of the default key
	key       string // empty if the request is never cached
	visitor   *key.Visitor
	encodings []string
	plain     bool // a GET that a memory hit answers without a second look
	reads     bool // a GET or HEAD, to which conditions and ranges apply
	ranged    bool
	partial   bool // the client may be done before the whole body has come

	rule    *settings.Rule // the one that applies unless the response picks a choice; may be nil
	choices []*choice
	body    []byte // the request's, where it is part of the key
	demand  *policy.Demand

	skip    string // why the lookup is skipped
	refusal string // why the response will not be stored

	// What the request has learnt while it missed.
	spec      *key.Spec
	private   bool // the URL's responses are private, so other visitors' fetches are no use
	deadline  time.Time
	passUntil int64
	forwarded bool
	unsliced  bool // the backend's ranges cannot be kept as slices
	noSeek    bool // slicing starts at the first slice, whatever the range
	noRange   bool // the response is an ESI page, so the client's range is ignored

	document *esi.Document
}

// choice is a rule that depends on the response, with the key that it would store under.
type choice struct {
	rule *settings.Rule
	key  string
	spec *key.Spec
}

func hasConditions(header http.Header) bool {
	return header["If-None-Match"] != nil || header["If-Modified-Since"] != nil ||
		header["If-Match"] != nil || header["If-Unmodified-Since"] != nil
}

// classify notes what the request asks for.
func classify(x *exchange) {
	get := x.req.Method == http.MethodGet
	x.reads = get || x.req.Method == http.MethodHead
	x.ranged = get && x.req.Header["Range"] != nil
	x.partial = x.ranged || (x.reads && (!get || hasConditions(x.req.Header)))
	if x.ranged || x.rw == nil {
		x.encodings = nil
	}
}

// ruleOf returns the rule that stored an entry, or nil.
func ruleOf(x *exchange, entry *memory.Entry) *settings.Rule {
	for _, c := range x.choices {
		if c.rule.Name == entry.Meta.Subject.Rule {
			return c.rule
		}
	}
	return x.rule
}

func keepsInMemory(rule *settings.Rule) bool {
	return rule == nil || rule.Memory
}

// selects reports whether an entry is one that the request may be given.
func selects(x *exchange, entry *memory.Entry) bool {
	primary := entry.Meta.Subject.Key
	known := primary == x.key
	for _, c := range x.choices {
		known = known || primary == c.key
	}
	for _, variant := range key.Variants(x.visitor, entry.Spec) {
		if variant == entry.Meta.Variant {
			return known
		}
	}
	return false
}

func siteOf(h *handler, req *http.Request) string {
	if h.settings.Site != "" {
		return h.settings.Site
	}
	if site := purge.SiteOf(req.Host); site != "" {
		return site
	}
	return "-" // in a selector, no site would mean every site
}

// subjectOf describes the request's resource for purges.
func subjectOf(h *handler, x *exchange, primary string, rule *settings.Rule) *purge.Subject {
	subject := &purge.Subject{
		Middleware: h.cache.Name(), Site: siteOf(h, x.req), Host: strings.ToLower(x.req.Host),
		URL: publicURL(x.req, x.uri), Key: primary,
	}
	if rule != nil {
		subject.Rule = rule.Name
	}
	return subject
}

// publicURL undoes what earlier middlewares did to the path, since operators purge the URLs that they see.
func publicURL(req *http.Request, uri string) string {
	if replaced := req.Header["X-Replaced-Path"]; len(replaced) > 0 {
		path, _, _ := strings.Cut(uri, "?")
		uri = replaced[len(replaced)-1] + uri[len(path):]
	}
	return purge.NormalURL(prefixOf(req) + uri)
}

func prefixOf(req *http.Request) string {
	prefix := ""
	for _, part := range req.Header["X-Forwarded-Prefix"] {
		prefix += strings.TrimSuffix(part, "/")
	}
	return prefix
}
