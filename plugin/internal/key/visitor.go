package key

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
)

// Visitor is the part of a request that selects among the variants of a key.
//
// A variant is a run of lines, each led by a line feed and a letter: p for the client of a private
// entry, l for the label, c for the vary cookies, n for an entry that ignores those two, and h and
// k for the headers and cookies of a Spec. No key ends in such a line, so key + variant is unambiguous.
type Visitor struct {
	Label   string
	Variant string // the one variant under a nil Spec
	Cookies string

	builder *Builder
	req     *http.Request
}

// VisitorOf reads a request.
func VisitorOf(b *Builder, req *http.Request) *Visitor {
	v := &Visitor{builder: b, req: req}
	if len(b.settings.VaryValues) > 0 {
		setLabel(v, labelOf(b, req))
	}
	if cookies := req.Header["Cookie"]; cookies != nil {
		setCookies(v, strings.Join(cookies, "; "))
	}
	return v
}

// MayVary is false for a request that is plainly without a vary cookie.
func MayVary(b *Builder, req *http.Request) bool {
	cookies := req.Header["Cookie"]
	return len(cookies) > 1 || (len(cookies) == 1 && mayHold(b.varyCookies, cookies[0]))
}

func setLabel(v *Visitor, label string) {
	if label != "" {
		v.Label = label
		v.Variant = "\nl" + label
	}
}

func setCookies(v *Visitor, cookies string) {
	v.Cookies = cookies
	if mayHold(v.builder.varyCookies, cookies) {
		if varied := jarOf(v.builder, cookies).varied; varied != "" {
			v.Variant += "\nc" + varied
		}
	}
}

// With returns the same visitor under another label and with other cookies.
func (v *Visitor) With(label, cookies string) *Visitor {
	other := &Visitor{builder: v.builder, req: v.req}
	setLabel(other, label)
	setCookies(other, cookies)
	return other
}

// ClientOf names the owner of private entries. It is empty for a visitor who cannot be told from
// others: addresses are shared, and so is _lscache_vary.
func ClientOf(v *Visitor) string {
	if v.Cookies == "" {
		return ""
	}
	j := jarOf(v.builder, v.Cookies)
	if j.session != "" || j.kept == "" {
		return withCredentials(v, j.session)
	}
	if j.kept == j.varied {
		return ""
	}
	return withCredentials(v, Hash(j.kept+v.builder.settings.ClientIP(v.req)))
}

// withCredentials keeps apart two users who share a browser's cookies but not their login.
func withCredentials(v *Visitor, client string) string {
	if credentials := v.req.Header["Authorization"]; credentials != nil && client != "" {
		return Hash(client + strings.Join(credentials, "\n"))
	}
	return client
}

// SessionOf returns the hash of the visitor's session cookies, or "".
func SessionOf(v *Visitor) string {
	if v.Cookies == "" {
		return ""
	}
	return jarOf(v.builder, v.Cookies).session
}

// SessionVariant returns the visitor's own variant under PrivateOnly, or "" if it depends on more than cookies.
func SessionVariant(v *Visitor) string {
	if SessionOf(v) == "" || v.req.Header["Authorization"] != nil {
		return ""
	}
	return "\np" + ClientOf(v) + v.Variant
}

// Disguised reports whether the backend may see a vary cookie that the visitor's variant does not
// cover, which would let one visitor choose the page that others get.
func (v *Visitor) Disguised() bool {
	return v.Cookies != "" && jarOf(v.builder, v.Cookies).disguised
}

// Variants returns those that the visitor may be given, best first. The last is always public.
func Variants(v *Visitor, spec *Spec) []string {
	if spec == nil {
		return []string{v.Variant}
	}
	varied, unvaried := v.Variant, "\nn"
	if spec.headers != nil {
		headers := headerLine(v, spec)
		varied = varied + headers
		unvaried = unvaried + headers
	}
	if spec.cookies != nil {
		varied += cookieLine(v, spec)
	}
	public := []string{varied}
	if spec.noVary {
		public = []string{unvaried, varied}
	}
	if spec.Private {
		return withPrivate(v, public)
	}
	return public
}

func withPrivate(v *Visitor, public []string) []string {
	client := ClientOf(v)
	if client == "" {
		return public
	}
	var all []string
	for _, variant := range public {
		all = append(all, "\np"+client+variant)
	}
	return append(all, public...)
}

// VariantFor returns the variant under which a response to this visitor is filed.
func (v *Visitor) VariantFor(spec *Spec, variance *Variance) string {
	variant := v.Variant
	if variance.Label != "" {
		variant = v.With(variance.Label, v.Cookies).Variant
	}
	if variance.NoVary {
		variant = "\nn"
	}
	if spec != nil && spec.headers != nil {
		variant += headerLine(v, spec)
	}
	if spec != nil && spec.cookies != nil && !variance.NoVary {
		variant += cookieLine(v, spec)
	}
	if variance.Private {
		return "\np" + ClientOf(v) + variant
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
		return jarOf(v.builder, v.Cookies).kept
	case "Accept-Encoding":
		return BackendEncoding(v.req.Header)
	}
	return policy.VaryValue(name, v.req.Header[name])
}

func cookieLine(v *Visitor, spec *Spec) string {
	return "\nk" + Hash(spec.cookieWords+"\n\n"+jarOf(v.builder, v.Cookies).named(spec.cookies))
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
