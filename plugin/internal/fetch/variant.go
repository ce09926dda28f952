package fetch

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Some servers label such a file as its content, in the coding gzip.
var gzipFile = regexp.MustCompile(`(?i)\.(t?gz|svgz)$`)

// file works out the response's variant and its entry. It returns a refusal, or "".
func file(f *Fetch, p *Placement, response *Response) string {
	r := f.Request
	variance := varianceOf(r, p, response)
	static := r.Reader.Settings.Sharing.StaticFiles != nil && isStatic(r, p)
	if static {
		// Where anyone's request makes a shared entry, only one without a state may make this one.
		variance.Static = !p.Own && (r.Reader.Settings.Sharing.GuestsOnly || request.HasNoState(r.Visitor))
		variance.Guests = false
	}
	spec, fits := request.Widen(p.Spec, variance)
	if !fits {
		return reason.VaryTooWide
	}
	if refusal := doubt(r, p, response, spec); refusal != "" {
		return refusal
	}
	variant, holder := variantOf(r, p, response.Header, spec, variance)
	if holder == nil {
		return reason.CookieChanged
	}
	p.Spec = spec
	p.Meta = describe(r, p, variant)
	p.known = knownAfter(r, p, static && (p.Own || variance.Static))
	if !p.Verdict.Private && (r.Reader.TellsApart || variance.Guests) {
		p.unshared = whyNotShared(r, p, variance)
	}
	p.Overtaken = !lease.Holds(f.Backend.Cache.Link, f.Fence, p.Meta.Subject)
	// Until now, private purges have named the visitor by the old cookies.
	if holder != r.Visitor {
		p.Meta.Subject.Client = request.ClientOf(holder)
	}
	return ""
}

func isStatic(r *request.Request, p *Placement) bool {
	x := p.Facts
	return !p.Verdict.LiteSpeed && x.Status == http.StatusOK && x.Header["Set-Cookie"] == nil &&
		x.Settings.Sharing.StaticFiles.Response(r.HTTP, x.Status, x.Header)
}

// doubt refuses a response whose variant would rest on a guess.
func doubt(r *request.Request, p *Placement, response *Response, spec *request.Spec) string {
	var parts []config.KeyPart
	if p.Facts.Rule != nil {
		parts = p.Facts.Rule.Key
	}
	switch {
	case p.Verdict.Private && request.ClientOf(r.Visitor) == "":
		return reason.NoIdentity
	case p.Verdict.ByDateAlone && !request.IsAnonymous(r.HTTP):
		// A date cannot tell one visitor's page from another's, so a 304 to it could hand this one on.
		return reason.Expired
	case request.Disguised(r.Visitor, spec, parts):
		return reason.Ambiguous
	case changedLater(r, response, p.Verdict.VaryHeaders):
		return reason.VaryDownstream
	}
	return ""
}

// changedLater reports whether a middleware behind the cache has set a header that the response varies on.
func changedLater(r *request.Request, response *Response, names []string) bool {
	for _, name := range names {
		if httpx.Join(response.Request.Header[name]) != httpx.Join(r.HTTP.Header[name]) && !request.CoversLater(name) && !request.Sets(r, name) {
			return true
		}
	}
	return false
}

func varianceOf(r *request.Request, p *Placement, response *Response) *request.Variance {
	v := p.Verdict
	variance := &request.Variance{Headers: append([]string{}, v.VaryHeaders...), Cookies: v.VaryCookies, Private: v.Private, NoVary: v.NoVary}
	variance.Guests = policy.IsGuess(p.Facts, p.Verdict)
	if v.VaryValues != nil {
		addLabels(r, variance, v.VaryValues)
	}
	if variesOnEncoding(r, p, response.Header) {
		variance.Headers = append(variance.Headers, "Accept-Encoding")
	}
	return variance
}

func addLabels(r *request.Request, variance *request.Variance, values []string) {
	var labels []string
	for _, value := range values {
		// The cache sets X-LSCache-Vary-Value itself, so that one is always a label.
		name := http.CanonicalHeaderKey("X-Lscache-Vary-" + value)
		if r.HTTP.Header[name] != nil && name != "X-Lscache-Vary-Value" {
			variance.Headers = append(variance.Headers, name)
		} else {
			labels = append(labels, value)
		}
	}
	variance.Label = strings.Join(labels, "+")
}

// variesOnEncoding also settles whether the body is decoded. It is only where gzip was the backend's
// answer to Accept-Encoding: a file that is gzip whatever was asked keeps its bytes.
func variesOnEncoding(r *request.Request, p *Placement, header http.Header) bool {
	coding, negotiated := policy.Coding(header), policy.VariesOnEncoding(header)
	if coding == "gzip" {
		asked := request.BackendEncoding(r.HTTP.Header) == "gzip" && !r.Ranged
		p.Decode = policy.IsESI(header) || (p.Verdict.Compressible && negotiated && asked && !gzipFile.MatchString(r.HTTP.URL.Path))
	}
	if coding != "" && !p.Decode {
		p.Verdict.Compressible = false
		return true
	}
	return negotiated && (!r.Reader.Settings.Compress || policy.NoTransform(header))
}

// changesCookies reports whether the response moves its visitor to another variant or session.
// The page was then made for the new one: under the old key, guests would get a member's page.
func changesCookies(r *request.Request, header http.Header, spec *request.Spec, variance *request.Variance, variant string) bool {
	before := r.Visitor
	after := request.VisitorAfter(before, header)
	if after == before || setsDefaults(r, header, variance, after) {
		return false
	}
	if after.Variant != before.Variant || request.VariantFor(after, spec, variance) != variant {
		return true
	}
	return request.SessionOf(after) != request.SessionOf(before) && !startsGuestSession(r, header, after)
}

// setsDefaults excuses the vary cookies, such as a currency, that a shop gives each new visitor along
// with the session. fillAsGuest is the operator's word that all such visitors get the same page.
func setsDefaults(r *request.Request, header http.Header, variance *request.Variance, after *request.Visitor) bool {
	s := r.Reader.Settings
	return s.Sharing.FillAsGuest && !variance.Private && len(variance.Cookies) == 0 && startsGuestSession(r, header, after) &&
		!httpx.HasCookie(r.Visitor.Cookies, s.VaryCookies) && !httpx.HasCookie(after.Cookies, config.PluginVaryCookies())
}

// startsGuestSession excuses the session that shops start for every new visitor, where the operator
// has allowed cookies and either the shop's own cache plugin calls the page public or only guests' pages are shared.
// WordPress starts none but at login.
func startsGuestSession(r *request.Request, header http.Header, after *request.Visitor) bool {
	return r.Reader.Settings.StoreWithoutCookies && (policy.SpeaksLiteSpeed(header) || r.Reader.Settings.Sharing.GuestsOnly) && request.SessionOf(r.Visitor) == "" &&
		!strings.Contains(after.Cookies, "wordpress_logged_in_")
}
