package request

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"

const (
	maxDigestedCookies = 16
	// Enough to count a page's different values, and too little to confirm a guess at a secret.
	digestLength = 4
)

// VaryDigests tells apart what a variant has as one hash, so that the agent can name the header or the
// cookie that splits a page. It returns nil where the Spec alone says which it is.
func VaryDigests(v *Visitor, spec *Spec) []string {
	if len(spec.headers) < 2 && (v.Cookies == "" || !VariesOnHeader(spec, "Cookie")) {
		return nil
	}
	return digestsOf(v, spec)
}

func digestsOf(v *Visitor, spec *Spec) []string {
	var digests []string
	for _, name := range spec.headers {
		if name != "Cookie" {
			digests = append(digests, "h:"+name+"="+Hash(headerValue(v, name))[:digestLength])
		}
	}
	if v.Cookies == "" || !VariesOnHeader(spec, "Cookie") {
		return digests
	}
	// The vary cookies have a line of their own in the variant, and the stripped ones do not count.
	pairs := hashesOf(v.builder, v.Cookies).unknown
	for i := 0; i < len(pairs) && i < maxDigestedCookies; i++ {
		digests = append(digests, "c:"+httpx.ShownCookieName(pairs[i])+"="+Hash(pairs[i])[:digestLength])
	}
	return digests
}
