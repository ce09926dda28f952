package request

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Visitor is the part of a request that selects among the variants of a key.
//
// A variant is a run of lines, each led by a line feed and a letter: p and u for the owner of a private
// entry, l for the label, c for the vary cookies, n for an entry that ignores those two, s for a static
// file, h and k for the headers and cookies of a Spec, and g for an entry that only plain guests get.
// No key ends in such a line, so key + variant is unambiguous.
type Visitor struct {
	Label   string
	Variant string // the one variant under a nil Spec
	Cookies string

	builder  *KeyBuilder
	req      *http.Request
	keyParts []config.KeyPart // of the rule that gives the request its key; may be nil
}

// VisitorOf reads a request.
func VisitorOf(b *KeyBuilder, req *http.Request) *Visitor {
	v := &Visitor{builder: b, req: req}
	if len(b.settings.VaryValues) > 0 {
		setLabel(v, labelOf(b, req))
	}
	if cookies := req.Header["Cookie"]; cookies != nil {
		setCookies(v, strings.Join(cookies, "; "))
	}
	return v
}

// Revisit is VisitorOf for a request whose label and vary cookies are known to give this variant.
func Revisit(b *KeyBuilder, req *http.Request, label, variant string) *Visitor {
	return &Visitor{builder: b, req: req, Label: label, Variant: variant, Cookies: strings.Join(req.Header["Cookie"], "; ")}
}

func setLabel(v *Visitor, label string) {
	v.Label = label
	v.Variant = labelLine(label)
}

func labelLine(label string) string {
	if label == "" {
		return ""
	}
	return "\nl" + label
}

const (
	staticLine = "\ns"
	noVaryLine = "\nn"
	guestsLine = "\ng"
)

// IsStatic reports the variant of an entry that visitors get whatever their vary cookies.
func IsStatic(variant string) bool {
	return strings.HasPrefix(variant, staticLine)
}

// IgnoresVaryCookies reports whether an entry of this variant is the same whatever the vary cookies.
func IgnoresVaryCookies(variant string) bool {
	return IsStatic(variant) || strings.HasPrefix(variant, noVaryLine)
}

// IsForGuests reports whether an entry of this variant is for plain guests alone.
func IsForGuests(variant string) bool {
	return strings.HasSuffix(variant, guestsLine)
}

// HasNoState reports whether the visitor has neither a vary cookie nor a session.
func HasNoState(v *Visitor) bool {
	return v.Variant == labelLine(v.Label) && SessionOf(v) == ""
}

func setCookies(v *Visitor, cookies string) {
	v.Cookies = cookies
	if mayHold(v.builder.varyCookies, cookies) {
		if varied := hashesOf(v.builder, cookies).varied; varied != "" {
			v.Variant += "\nc" + varied
		}
	}
}

// With returns the same visitor under another label and with other cookies.
func (v *Visitor) With(label, cookies string) *Visitor {
	other := &Visitor{builder: v.builder, req: v.req, keyParts: v.keyParts}
	setLabel(other, label)
	setCookies(other, cookies)
	return other
}

// VisitorAfter returns the visitor with the cookies that a response leaves. It is the same one if that sets none.
func VisitorAfter(v *Visitor, response http.Header) *Visitor {
	if response["Set-Cookie"] == nil && response["Lsc-Cookie"] == nil {
		return v
	}
	lines := append(append([]string{}, response["Set-Cookie"]...), response["Lsc-Cookie"]...)
	return v.With(v.Label, httpx.CookiesAfter(v.Cookies, lines, ""))
}

// Repeatable reports whether every request without a login gets this visitor's Variants, if it has the
// same label, vary cookies and Inputs.
func Repeatable(v *Visitor, spec *Spec) bool {
	for _, name := range spec.headers {
		if addedLater[name] {
			return false
		}
	}
	if spec.ReadsLogin && HasLogin(v.req) {
		return false
	}
	return !spec.Private || ClientOf(v) == "" || hashesOf(v.builder, v.Cookies).vouched
}

// Traefik makes these from the connection, after the cache has seen the request.
var addedLater = map[string]bool{"X-Forwarded-For": true, "X-Forwarded-Tls-Client-Cert": true, "X-Forwarded-Tls-Client-Cert-Info": true}

// CoversLater reports whether variants cover a header whatever a later middleware sets it to.
func CoversLater(name string) bool {
	return addedLater[name] || name == "Accept-Encoding"
}

// Variants returns those that the visitor may be given, best first. The last is always public.
func Variants(v *Visitor, spec *Spec) []string {
	if spec == nil {
		return []string{v.Variant}
	}
	return variantsUnder(v, spec)
}

func variantsUnder(v *Visitor, spec *Spec) []string {
	headers := ""
	if spec.headers != nil {
		headers = headerLine(v, spec)
	}
	varied := v.Variant + headers
	if spec.cookies != nil {
		varied += cookieLine(v, spec)
	}
	public := []string{varied}
	if spec.noVary {
		public = []string{noVaryLine + headers, varied}
	}
	if spec.static {
		public = append(staticVariants(v, headers), public...)
	}
	if spec.guests && IsPlainGuest(v) {
		public = append([]string{varied + guestsLine}, public...)
	}
	if spec.Private {
		return withPrivate(v, public)
	}
	return public
}

// staticVariants includes the one with a label, under which earlier releases stored a file for each device.
func staticVariants(v *Visitor, headers string) []string {
	if v.Label == "" {
		return []string{staticLine + headers}
	}
	return []string{staticLine + headers, staticLine + labelLine(v.Label) + headers}
}

func withPrivate(v *Visitor, public []string) []string {
	owner := ownerLines(v)
	if owner == "" {
		return public
	}
	var all []string
	for _, variant := range public {
		all = append(all, owner+variant)
	}
	return append(all, public...)
}

// VariantFor returns the variant under which a response to this visitor is filed.
func VariantFor(v *Visitor, spec *Spec, variance *Variance) string {
	variant := v.Variant
	if variance.Label != "" {
		variant = v.With(variance.Label, v.Cookies).Variant
	}
	if variance.NoVary {
		variant = noVaryLine
	}
	if variance.Static {
		variant = staticLine
	}
	if spec != nil && spec.headers != nil {
		variant += headerLine(v, spec)
	}
	if spec != nil && spec.cookies != nil && !variance.NoVary && !variance.Static {
		variant += cookieLine(v, spec)
	}
	if variance.Private {
		return ownerLines(v) + variant
	}
	if variance.Guests {
		return variant + guestsLine
	}
	return variant
}

func headerLine(v *Visitor, spec *Spec) string {
	text := spec.headerWords
	for _, name := range spec.headers {
		text += "\n\n" + headerValue(v, name)
	}
	return "\nh" + Hash(text)
}

func headerValue(v *Visitor, name string) string {
	switch name {
	case "Cookie":
		return hashesOf(v.builder, v.Cookies).kept
	case "Accept-Encoding":
		return BackendEncoding(v.req.Header)
	case "X-Forwarded-For":
		return policy.VaryValue(name, v.req.Header[name]) + " " + condition.PeerIP(v.req)
	case "X-Forwarded-Tls-Client-Cert", "X-Forwarded-Tls-Client-Cert-Info":
		return policy.VaryValue(name, v.req.Header[name]) + " " + certificateOf(v.req)
	}
	return policy.VaryValue(name, v.req.Header[name])
}

func cookieLine(v *Visitor, spec *Spec) string {
	return "\nk" + Hash(spec.cookieWords+"\n\n"+hashNamed(hashesOf(v.builder, v.Cookies), spec.cookies))
}

// BackendEncoding returns the Accept-Encoding that the backend is sent: gzip is the one coding
// that the plugin can undo, which storing and ESI both need.
func BackendEncoding(request http.Header) string {
	accepted := strings.Join(request["Accept-Encoding"], ",")
	if accepted == "" || accepted == "identity" {
		return "identity"
	}
	if accepted == "gzip" || strings.HasPrefix(accepted, "gzip,") {
		return "gzip"
	}
	return gzipIfTaken(accepted)
}

func gzipIfTaken(accepted string) string {
	for _, encoding := range policy.Encodings(accepted) {
		if encoding == "gzip" {
			return encoding
		}
	}
	return "identity"
}

// CookieVariant is the part of a visitor's variant that its label and cookies make. For a visitor with none of a
// Spec's cookies it is the same whether or not that Spec is known.
func CookieVariant(v *Visitor, spec *Spec) string {
	if spec == nil || spec.cookies == nil || v.Cookies == "" {
		return v.Variant
	}
	return v.Variant + hashNamed(hashesOf(v.builder, v.Cookies), spec.cookies)
}
