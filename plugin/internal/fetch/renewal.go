package fetch

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Laravel sends its session cookie in every response, encrypted anew. The cache cannot tell that from a
// login, so nothing is filed under the old value. But a private page belongs to whoever holds the new one.

// renewedVisitor returns the visitor with the cookies that a response has renewed, or nil. Like any other
// use of a response with cookies, that takes storeWithoutCookies.
func renewedVisitor(r *request.Request, header http.Header) *request.Visitor {
	if !r.Reader.Settings.StoreWithoutCookies || header["Set-Cookie"] == nil {
		return nil
	}
	if after := request.VisitorAfter(r.Visitor, header); request.Renews(r.Visitor, after) {
		return after
	}
	return nil
}

// variantOf returns the variant under which a response is filed, and the visitor who will find it there.
// That is nil if the response's cookies keep it from being stored.
func variantOf(r *request.Request, p *Placement, header http.Header, spec *request.Spec, variance *request.Variance) (string, *request.Visitor) {
	variant := request.VariantFor(r.Visitor, spec, variance)
	if !changesCookies(r, header, spec, variance, variant) {
		return variant, r.Visitor
	}
	renewed := renewedVisitor(r, header)
	switch {
	case renewed == nil || p.Own:
	case variance.Private:
		return request.VariantFor(renewed, spec, variance), renewed
	case !request.MayShare(r, spec, variance.NoVary || variance.Static):
		// The response is not stored from this visitor, but it shows that the URL is public.
		return variant, r.Visitor
	}
	return "", nil
}
