package request

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/purgeform"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Whom a request is for.
const (
	ForBackend = iota
	ForManager
	ForPurge
	ForValue
)

// Request is the description of one request. Nothing changes it, nor its HTTP.
type Request struct {
	HTTP      *http.Request
	Reader    *Reader
	Profile   *Profile
	Selection *Selection
	For       int
	Include   bool // the cache makes it, for an ESI page

	Target    string    // path and query as the key has them
	Key       string    // empty if the request is never cached
	Choices   []*Choice // the keys that the rules of Selection.Maybe would store under
	Visitor   *Visitor
	Encodings []string

	Pass string // why it is never cached
	Skip string // why it is not looked up, though its response may be stored

	Credentials bool // it has Authorization or an API key, and its rule's key does not name that header
	Ranged      bool
	Partial     bool // the client may be done before the whole body has come
	Verbatim    bool // its host and target are spelt as in the key

	sender     *Sender // see SenderOf
	madeUp     bool    // by the cache
	perRouter  bool    // see ForRouter
	routedHere bool    // an include of the page's own URL
	supplied   bool    // an include that an inline block answers
	body       []byte  // where it is part of the key
	routed     string  // the path that Traefik routed, if the request has an X-Replaced-Path
}

// Choice is a rule that depends on the response, with its key.
type Choice struct {
	Rule *config.Rule
	Key  string
}

// Describe reads a visitor's request. chosen is nil unless the reader is selective.
func Describe(reader *Reader, req *http.Request, profile *Profile, chosen *Selection) *Request {
	r := outline(reader, req, profile)
	if chosen != nil || !profile.ordinary {
		complete(r, chosen)
	}
	return r
}

// outline is the whole description of an ordinary request.
func outline(reader *Reader, req *http.Request, profile *Profile) *Request {
	r := new(Request) // a literal costs the interpreter three times as much
	r.HTTP = req
	r.Reader = reader
	r.Profile = profile
	r.Selection = unselected
	r.Encodings = profile.Encodings
	r.Target = RequestURI(req)
	r.Verbatim = profile.lowerHost
	if strings.Contains(r.Target, "?") {
		spellQuery(r)
	}
	r.Key = defaultKey(r, r.Target)
	if profile.Settled {
		r.Visitor = Revisit(reader.Keys, req, profile.Label, profile.Variant)
	} else {
		r.Visitor = VisitorOf(reader.Keys, req)
	}
	if profile.Reads {
		notePartial(r, req.Header)
	}
	return r
}

func spellQuery(r *Request) {
	sent := AsSent(r.Target)
	r.Target = Keyed(r.Reader.Keys, sent)
	r.Verbatim = r.Verbatim && r.Target == sent
}

func notePartial(r *Request, header http.Header) {
	if len(header["Range"]) > 0 {
		r.Ranged = r.HTTP.Method == http.MethodGet
		r.Encodings = nil
	}
	r.Partial = r.Ranged || r.HTTP.Method == http.MethodHead || r.Profile.Guarded ||
		len(header["If-None-Match"]) > 0 || len(header["If-Modified-Since"]) > 0
}

func complete(r *Request, chosen *Selection) {
	if chosen != nil {
		r.Selection = chosen
	}
	if rule := r.Selection.Rule; rule != nil {
		r.Visitor.keyParts = rule.Key
	}
	for _, name := range r.Profile.credentials {
		r.Credentials = r.Credentials || !hasPart(r.Visitor.keyParts, "header", name)
	}
	if r.Profile.replacedPath {
		noteRoutedPath(r)
	}
	if !r.Include {
		r.For = addressee(r)
	}
	if r.For == ForBackend && r.Pass == "" {
		r.Pass = whyPassed(r)
	}
	if r.For != ForBackend || r.Pass != "" {
		r.Key = ""
		return
	}
	completeKeys(r)
	if r.Selection.Bypass {
		r.Skip = reason.Bypass
	} else if r.Profile.Walker && MayPurge(r) {
		r.Skip = reason.Reload
	}
}

func addressee(r *Request) int {
	purging, rule := r.Selection.Purge || r.Reader.Settings.PurgeMethods[r.HTTP.Method], r.Selection.Rule
	switch {
	case r.Selection.Manager:
		return ForManager
	case rule != nil && rule.KV && (!purging || purgesItsURL(r)):
		return ForValue
	case purging:
		return ForPurge
	}
	return ForBackend
}

func purgesItsURL(r *Request) bool {
	req := r.HTTP
	return req.Method == r.Reader.Settings.Manager.PurgeMethod && !r.Selection.Purge && req.Header["X-Litespeed-Purge"] == nil && !purgeform.Selects(req.Header)
}

// whyPassed reads the body of a request that is keyed on it.
func whyPassed(r *Request) string {
	req, rule := r.HTTP, r.Selection.Rule
	switch {
	case r.Profile.Pass != "":
		return r.Profile.Pass
	case rule != nil && rule.KV:
		return reason.Method
	case !r.Reader.Settings.Methods[req.Method] && (req.Method != http.MethodPost || !keyedOnBody(rule)):
		return reason.Method
	case r.Profile.Reads && req.ContentLength != 0:
		return reason.RequestBody
	case !r.Profile.Reads && !readBody(r):
		return reason.RequestBody
	case policy.MayMutate(req, r.body):
		return reason.Mutation
	}
	return ""
}

// MayPurge reports whether the request comes from an address in purgeAllowed.
func MayPurge(r *Request) bool {
	s := r.Reader.Settings
	return s.PurgeAllowed.Contains(s.ClientIP(r.HTTP))
}

// RuleNamed returns the request's rule of that name if it has such a choice, and else its own; or nil.
func RuleNamed(r *Request, name string) *config.Rule {
	for _, choice := range r.Choices {
		if choice.Rule.StoredAs == name {
			return choice.Rule
		}
	}
	return r.Selection.Rule
}

// Rules returns all that may apply to the request.
func Rules(r *Request) []*config.Rule {
	if r.Selection.Rule == nil {
		return r.Selection.Maybe
	}
	return append([]*config.Rule{r.Selection.Rule}, r.Selection.Maybe...)
}
