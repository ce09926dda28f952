package request

import (
	"context"
	"crypto/tls"
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// What a guest's request keeps of a visitor's.
const (
	// KeepVariant keeps all that selects the visitor's variant.
	KeepVariant = iota
	// KeepChoices leaves out the vary cookies in which a CMS's cache plugin says who its visitor is. It
	// keeps the others, which hold a choice such as the currency.
	KeepChoices
	// KeepNoCookie is for an entry that is the same whatever the vary cookies.
	KeepNoCookie
	// KeepNoTrace is for a fetch long after the visit. It also leaves out the visitor's address and browser.
	KeepNoTrace
)

const warmingAgent = "lscache-keepwarm"

// These are harmless in a guest's own request, but tell of the visit and not of the page.
var ofOneVisit = map[string]bool{"Cookie": true, "Authorization": true, "Referer": true, "Cache-Control": true, "Pragma": true, "Baggage": true}

// ForOthers returns the request whose response may be stored for others under r's key: r itself if that
// is a guest's, and else AsGuest's. It returns nil if there is none. spec may be nil.
func ForOthers(r *Request, spec *Spec, anyVariant bool) *Request {
	if MayShare(r, spec, anyVariant) {
		return r
	}
	keep := KeepVariant
	if anyVariant {
		keep = KeepNoCookie
	}
	guest := AsGuest(r.HTTP.Context(), r, spec, keep)
	if guest == nil || guest.Key != r.Key {
		return nil
	}
	return guest
}

// AsGuest makes every request that is stored for others and is not a guest's own: for a page, a
// fragment, a slice, a refresh or keepWarm. It starts from nothing, and takes from r only what is known to
// be harmless or is part of the entry's key or variant. It returns nil where that leaves a doubt.
func AsGuest(ctx context.Context, r *Request, spec *Spec, keep int) *Request {
	common := commonFor(r)
	// Without a guest to compare with, there is no telling a header that names a user from one that the backend needs.
	if !r.Profile.Reads || (common == nil && UnkeyedHeaders(r, spec) != nil) {
		return nil
	}
	get := r.HTTP.WithContext(ctx)
	get.Header = guestHeader(r, spec, keep)
	for name, lines := range common {
		// A visitor who differs from the guests in such a header may need another page than they do.
		if !sameLines(lines, r.HTTP.Header[name]) {
			return nil
		}
		get.Header[name] = lines
	}
	target := *r.HTTP.URL
	target.User = nil
	get.URL = &target
	if r.HTTP.TLS != nil {
		get.TLS = &tls.ConnectionState{HandshakeComplete: true, Version: r.HTTP.TLS.Version, ServerName: r.HTTP.TLS.ServerName}
	}
	if keep == KeepNoTrace {
		get = withoutTrace(get, r.Target)
	}
	guest := describeMadeUp(r.Reader, r.Selection.rules, get, r.Include)
	guest.routedHere = r.routedHere
	// The backend is told the visitor's label, which may stand for a cookie that it no longer gets.
	if keep == KeepVariant && guest.Visitor.Label != r.Visitor.Label {
		guest.Visitor = guest.Visitor.With(r.Visitor.Label, guest.Visitor.Cookies)
	}
	if r.perRouter {
		guest = ForRouter(guest)
	}
	if guest.Key == "" || guest.Skip != "" || SenderOf(guest).Member {
		return nil
	}
	return guest
}

func guestHeader(r *Request, spec *Spec, keep int) http.Header {
	header := http.Header{}
	for name, lines := range r.HTTP.Header {
		selects := VariesOnHeader(spec, name) || hasPart(r.Visitor.keyParts, "header", name) || isLabelHeader(r.Reader, name)
		if keep == KeepNoTrace {
			selects = (selects && !mayNameVisitor(name)) || (ShapesOrigin(name) && name != "Forwarded")
		} else if !selects {
			selects = !ofOneVisit[name] && isHarmless(r, name)
		}
		if selects && name != "Cookie" {
			header[name] = lines
		}
	}
	if page := header[esiReferer]; page != nil {
		header[esiReferer] = []string{purge.PathOf(page[0])}
	}
	if cookies := guestCookies(r.Visitor, spec, keep); cookies != nil {
		header["Cookie"] = []string{strings.Join(cookies, "; ")}
	}
	return header
}

func mayNameVisitor(name string) bool {
	return namesUser.MatchString(name) || credential.MatchString(name) || addedLater[name] || strings.HasSuffix(name, "-Ip")
}

func guestCookies(v *Visitor, spec *Spec, keep int) []string {
	if v.Cookies == "" || keep >= KeepNoCookie {
		return nil
	}
	var kept []string
	for _, pair := range hashesOf(v.builder, v.Cookies).pairs {
		name := httpx.CookieName(pair)
		selects := hasName(v.builder.varyCookies, name) || variesOnCookie(spec, name) || hasPart(v.keyParts, "cookie", name)
		if keep == KeepChoices && (hasName(v.builder.sessionCookies, name) || httpx.HasCookie(pair, config.PluginVaryCookies())) {
			selects = false
		}
		if selects {
			kept = append(kept, pair)
		}
	}
	return kept
}

// withoutTrace returns a plain GET that keeps nothing of the visitor's connection alive.
func withoutTrace(req *http.Request, uri string) *http.Request {
	// It has no address at all, so that the backend trusts it no more than a stranger.
	get := &http.Request{
		Method: http.MethodGet, URL: &url.URL{}, Host: req.Host, Header: req.Header, Body: http.NoBody, TLS: req.TLS,
		Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: "0.0.0.0:0",
	}
	replaced := req.Header["X-Replaced-Path"]
	withURI(get, uri)
	if replaced != nil {
		get.Header["X-Replaced-Path"] = replaced
	}
	if get.Header["User-Agent"] == nil {
		get.Header.Set("User-Agent", warmingAgent)
	}
	return get.WithContext(req.Context())
}

// WithoutWithheld returns the Set-Cookie lines of a guest's response that a visitor may get. A line for
// a cookie that was withheld would replace the visitor's session or choice with a new guest's.
func WithoutWithheld(lines []string, visitor, guest *Request) []string {
	if guest == visitor {
		return lines
	}
	var kept []string
	for _, line := range lines {
		name := []string{httpx.CookieName(line)}
		if !httpx.HasCookie(visitor.Visitor.Cookies, name) || httpx.HasCookie(guest.Visitor.Cookies, name) {
			kept = append(kept, line)
		}
	}
	return kept
}
