package placement

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cookie"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/field"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/origin"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Some servers label such a file as its content, in the coding gzip.
var gzipFile = regexp.MustCompile(`(?i)\.(t?gz|svgz)$`)

// file works out the response's variant and its entry. It returns a refusal, or "".
func file(q *Question, p *Placement, response *origin.Response) string {
	r := q.Request
	variance := varianceOf(r, p, response)
	variance.Static = r.Reader.Settings.Sharing.StaticFiles != nil && isStatic(r, p)
	spec, fits := key.Widen(p.Spec, variance)
	if !fits {
		return reason.VaryTooWide
	}
	if refusal := doubt(r, p, response, spec); refusal != "" {
		return refusal
	}
	variant := key.VariantFor(r.Visitor, spec, variance)
	if changesCookies(r, response.Header, spec, variance, variant) {
		return reason.CookieChanged
	}
	p.Spec = spec
	p.Meta = describe(r, p, variant)
	if !link.Holds(q.Attempt.Cache.Link, q.Attempt.Fence, p.Meta.Subject) {
		return reason.Purged
	}
	return ""
}

// isStatic takes only what a guest has been given, which shows nobody anything that they could not ask for.
func isStatic(r *request.Request, p *Placement) bool {
	x := p.Facts
	return !p.Verdict.LiteSpeed && x.Status == http.StatusOK && x.Header["Set-Cookie"] == nil &&
		x.Settings.Sharing.StaticFiles.Response(r.HTTP, x.Status, x.Header) && key.IsGuest(r.Visitor)
}

// doubt refuses a response whose variant would rest on a guess.
func doubt(r *request.Request, p *Placement, response *origin.Response, spec *key.Spec) string {
	var parts []settings.KeyPart
	if p.Facts.Rule != nil {
		parts = p.Facts.Rule.Key
	}
	switch {
	case p.Verdict.Private && key.ClientOf(r.Visitor) == "":
		return reason.NoIdentity
	case p.Verdict.ByDateAlone && !key.Anonymous(r.HTTP):
		// A date cannot tell one visitor's page from another's, so a 304 to it could hand this one on.
		return reason.Expired
	case key.Disguised(r.Visitor, spec, parts):
		return reason.Ambiguous
	case changedLater(r, response, p.Verdict.VaryHeaders):
		return reason.VaryDownstream
	}
	return ""
}

// changedLater reports whether a middleware behind the cache has set a header that the response varies on.
func changedLater(r *request.Request, response *origin.Response, names []string) bool {
	for _, name := range names {
		if field.Join(response.Request.Header[name]) != field.Join(r.HTTP.Header[name]) && !key.CoversLater(name) && !request.Sets(r, name) {
			return true
		}
	}
	return false
}

func varianceOf(r *request.Request, p *Placement, response *origin.Response) *key.Variance {
	v := p.Verdict
	variance := &key.Variance{Headers: append([]string{}, v.VaryHeaders...), Cookies: v.VaryCookies, Private: v.Private, NoVary: v.NoVary}
	if v.VaryValues != nil {
		addLabels(r, variance, v.VaryValues)
	}
	if variesOnEncoding(r, p, response.Header) {
		variance.Headers = append(variance.Headers, "Accept-Encoding")
	}
	return variance
}

func addLabels(r *request.Request, variance *key.Variance, values []string) {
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
		asked := key.BackendEncoding(r.HTTP.Header) == "gzip" && !r.Ranged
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
func changesCookies(r *request.Request, header http.Header, spec *key.Spec, variance *key.Variance, variant string) bool {
	before := r.Visitor
	after := key.After(before, header)
	if after == before || setsDefaults(r, header, variance, after) {
		return false
	}
	if after.Variant != before.Variant || key.VariantFor(after, spec, variance) != variant {
		return true
	}
	return key.SessionOf(after) != key.SessionOf(before) && !startsGuestSession(r, header, after)
}

// setsDefaults excuses the vary cookies, such as a currency, that a shop gives each new visitor along
// with the session. fillAsGuest is the operator's word that all such visitors get the same page.
func setsDefaults(r *request.Request, header http.Header, variance *key.Variance, after *key.Visitor) bool {
	s := r.Reader.Settings
	return s.Sharing.FillAsGuest && !variance.Private && len(variance.Cookies) == 0 && startsGuestSession(r, header, after) &&
		!cookie.HasAny(r.Visitor.Cookies, s.VaryCookies) && !cookie.HasAny(after.Cookies, settings.PluginVaryCookies())
}

// startsGuestSession excuses the session that shops start for every new visitor, where the operator
// has allowed cookies and the shop's own cache plugin calls the page public. WordPress starts none but at login.
func startsGuestSession(r *request.Request, header http.Header, after *key.Visitor) bool {
	return r.Reader.Settings.StoreWithoutCookies && policy.SpeaksLiteSpeed(header) && key.SessionOf(r.Visitor) == "" &&
		!strings.Contains(after.Cookies, "wordpress_logged_in_")
}
