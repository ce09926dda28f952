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

// Visitor reads a request.
func (b *Builder) Visitor(req *http.Request) *Visitor {
	v := &Visitor{builder: b, req: req}
	if len(b.settings.VaryValues) > 0 {
		v.setLabel(b.label(req))
	}
	if cookies := req.Header["Cookie"]; cookies != nil {
		v.setCookies(strings.Join(cookies, "; "))
	}
	return v
}

func (v *Visitor) setLabel(label string) {
	if label != "" {
		v.Label = label
		v.Variant = "\nl" + label
	}
}

func (v *Visitor) setCookies(cookies string) {
	v.Cookies = cookies
	if v.builder.varyCookies.mayBeIn(cookies) {
		if varied := v.builder.jarOf(cookies).varied; varied != "" {
			v.Variant += "\nc" + varied
		}
	}
}

// With returns the same visitor under another label and with other cookies.
func (v *Visitor) With(label, cookies string) *Visitor {
	other := &Visitor{builder: v.builder, req: v.req}
	other.setLabel(label)
	other.setCookies(cookies)
	return other
}

// Client names the owner of private entries. It is empty for a visitor who cannot be told from
// others: addresses are shared, and so is _lscache_vary.
func (v *Visitor) Client() string {
	if v.Cookies == "" {
		return ""
	}
	j := v.builder.jarOf(v.Cookies)
	if j.session != "" || j.kept == "" {
		return v.withCredentials(j.session)
	}
	if j.kept == j.varied {
		return ""
	}
	return v.withCredentials(Hash(j.kept + v.builder.settings.ClientIP(v.req)))
}

// withCredentials keeps apart two users who share a browser's cookies but not their login.
func (v *Visitor) withCredentials(client string) string {
	if credentials := v.req.Header["Authorization"]; credentials != nil && client != "" {
		return Hash(client + strings.Join(credentials, "\n"))
	}
	return client
}

// Session returns the hash of the visitor's session cookies, or "".
func (v *Visitor) Session() string {
	if v.Cookies == "" {
		return ""
	}
	return v.builder.jarOf(v.Cookies).session
}

// Disguised reports whether the backend may see a vary cookie that the visitor's variant does not
// cover, which would let one visitor choose the page that others get.
func (v *Visitor) Disguised() bool {
	return v.Cookies != "" && v.builder.jarOf(v.Cookies).disguised
}

// Variants returns those that the visitor may be given, best first. The last is always public.
func (v *Visitor) Variants(spec *Spec) []string {
	if spec == nil {
		return []string{v.Variant}
	}
	varied, unvaried := v.Variant, "\nn"
	if spec.headers != nil {
		headers := v.headerLine(spec)
		varied = varied + headers
		unvaried = unvaried + headers
	}
	if spec.cookies != nil {
		varied += v.cookieLine(spec)
	}
	public := []string{varied}
	if spec.noVary {
		public = []string{unvaried, varied}
	}
	if spec.Private {
		return v.withPrivate(public)
	}
	return public
}

func (v *Visitor) withPrivate(public []string) []string {
	client := v.Client()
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
		variant += v.headerLine(spec)
	}
	if spec != nil && spec.cookies != nil && !variance.NoVary {
		variant += v.cookieLine(spec)
	}
	if variance.Private {
		return "\np" + v.Client() + variant
	}
	return variant
}

func (v *Visitor) headerLine(spec *Spec) string {
	text := spec.headerWords
	for _, name := range spec.headers {
		text += "\n\n" + v.headerValue(name)
	}
	return "\nh" + Hash(text)
}

func (v *Visitor) headerValue(name string) string {
	switch name {
	case "Cookie":
		return v.builder.jarOf(v.Cookies).kept
	case "Accept-Encoding":
		return BackendEncoding(v.req.Header)
	}
	return policy.VaryValue(name, v.req.Header[name])
}

func (v *Visitor) cookieLine(spec *Spec) string {
	return "\nk" + Hash(spec.cookieWords+"\n\n"+v.builder.jarOf(v.Cookies).named(spec.cookies))
}

// BackendEncoding returns the Accept-Encoding that the backend is sent: gzip is the one coding
// that the plugin can undo, which storing and ESI both need.
func BackendEncoding(request http.Header) string {
	accepted := strings.Join(request["Accept-Encoding"], ",")
	if accepted == "" {
		return "identity"
	}
	if strings.HasPrefix(accepted, "gzip,") {
		return "gzip"
	}
	for _, encoding := range policy.Encodings(accepted) {
		if encoding == "gzip" {
			return encoding
		}
	}
	return "identity"
}
