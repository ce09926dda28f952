package plugin

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/key"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// placement says where a response is stored, or why it is not.
type placement struct {
	refusal string

	facts   *policy.Exchange
	verdict *policy.Verdict
	key     string
	spec    *key.Spec

	// Set by file.
	meta   *wire.Entry
	decode bool // the body comes in gzip and is stored plain
}

// place judges the response as if it had the given status.
func place(f *fetch, status int) *placement {
	x := f.x
	if x.refusal != "" && (x.req.Method != http.MethodPost || !standsForGet(f)) {
		return &placement{refusal: x.refusal}
	}
	p := decide(f, status, f.header)
	if p.refusal == "" || p.refusal == reason.Status {
		review(f, p)
	}
	return p
}

// standsForGet turns a POST's exchange into that of the GET which its response may answer.
func standsForGet(f *fetch) bool {
	x := f.x
	if x.key != "" || f.header["Content-Location"] == nil || !f.h.settings.Methods[http.MethodGet] || f.h.settings.Bypass != nil ||
		len(f.h.settings.Rules) > 0 || !policy.ReusableForGet(factsOf(f, nil, f.status, f.header)) {
		return false
	}
	x.key = x.origin + x.uri
	completeKeys(f.h, x, http.MethodGet)
	x.spec = memory.SpecOf(f.h.tier, x.key)
	return unfit(x) == ""
}

func factsOf(f *fetch, rule *settings.Rule, status int, header http.Header) *policy.Exchange {
	return &policy.Exchange{
		Settings: f.h.settings, Rule: rule, Request: f.x.req, Status: status, Header: header,
		RequestedAt: f.sentAt, RespondedAt: f.x.now,
	}
}

func decide(f *fetch, status int, header http.Header) *placement {
	x := f.x
	p := &placement{key: x.key, spec: x.spec}
	rule := x.rule
	for _, c := range x.choices {
		if c.rule.When.Response(x.req, status, header) {
			rule = c.rule
			p.choose(c)
			break
		}
	}
	p.facts = factsOf(f, rule, status, header)
	p.verdict = policy.Decide(p.facts)
	p.refusal = p.verdict.Refusal
	return p
}

func (p *placement) choose(c *choice) {
	if c.key != p.key {
		p.key = c.key
		p.spec = c.spec
	}
}

// review adds the refusals that lie between this request and its response.
func review(f *fetch, p *placement) {
	x := f.x
	switch {
	case p.facts.Status == http.StatusPartialContent:
		p.refusal = reason.Range
	case p.facts.Status == http.StatusNotModified || p.facts.Status == http.StatusPreconditionFailed:
		p.refusal = reason.Precondition
	case p.refusal != "":
		return
	case (!f.whole && x.req.Method == http.MethodHead) || overridden(x.req):
		p.refusal = reason.Method
	case x.skip == reason.Bypass && !p.verdict.LiteSpeed:
		// A bypass often picks out logged-in visitors. Only a backend that knows about the cache
		// can be trusted to have noticed.
		p.refusal = reason.Bypass
	case f.header["Location"] != nil && x.uri != x.req.URL.RequestURI() && x.uri != x.req.RequestURI:
		// It would hand on this visitor's parameters or, if it removes them, lead back to itself.
		p.refusal = reason.DroppedQuery
	default:
		p.refusal = fileUnder(f, p)
	}
}

// fileUnder works out the response's variant and its entry. It returns a refusal, or "".
func fileUnder(f *fetch, p *placement) string {
	x, v := f.x, p.verdict
	variance := varianceOf(f, p)
	spec, fits := key.Widen(p.spec, variance)
	if !fits {
		return reason.VaryTooWide
	}
	if v.Private && key.ClientOf(x.visitor) == "" {
		return reason.NoIdentity
	}
	variant := x.visitor.VariantFor(spec, variance)
	if x.visitor.Disguised() || changesCookies(f, spec, variance, variant) {
		return reason.CookieChanged
	}
	p.spec = spec
	p.meta = describe(f, p, variant)
	p.meta.Vary = key.SpecText(spec)
	if !f.h.cache.Link.Holds(f.t.fence, p.meta.Subject) {
		return reason.Purged
	}
	return ""
}

func varianceOf(f *fetch, p *placement) *key.Variance {
	v := p.verdict
	variance := &key.Variance{Headers: append([]string{}, v.VaryHeaders...), Cookies: v.VaryCookies, Private: v.Private, NoVary: v.NoVary}
	var labels []string
	for _, value := range v.VaryValues {
		// The cache sets X-LSCache-Vary-Value itself, so that one is always a label.
		name := http.CanonicalHeaderKey("X-Lscache-Vary-" + value)
		if f.x.req.Header[name] != nil && name != "X-Lscache-Vary-Value" {
			variance.Headers = append(variance.Headers, name)
		} else {
			labels = append(labels, value)
		}
	}
	variance.Label = strings.Join(labels, "+")

	coding := codingOf(f.header)
	p.decode = coding == "gzip" && (v.Compressible || policy.IsESI(f.header))
	negotiated := strings.Contains(strings.ToLower(strings.Join(f.header["Vary"], ",")), "accept-encoding")
	if (coding != "" && !p.decode) || (negotiated && (!f.h.settings.Compress || policy.NoTransform(f.header))) {
		variance.Headers = append(variance.Headers, "Accept-Encoding")
	}
	return variance
}

// codingOf returns a response's content coding, or "" for none.
func codingOf(header http.Header) string {
	coding := strings.ToLower(strings.Join(header["Content-Encoding"], ","))
	switch coding {
	case "identity":
		return ""
	case "x-gzip":
		return "gzip"
	}
	return coding
}

// changesCookies reports whether the response moves its visitor to another variant or session.
// The page was then made for the new one: under the old key, guests would get a member's page.
func changesCookies(f *fetch, spec *key.Spec, variance *key.Variance, variant string) bool {
	if f.header["Set-Cookie"] == nil && f.header[replayedCookie] == nil {
		return false
	}
	before := f.x.visitor
	after := visitorAfter(before, f.header)
	if after.Variant != before.Variant || after.VariantFor(spec, variance) != variant {
		return true
	}
	return key.SessionOf(after) != key.SessionOf(before) && !startsGuestSession(f, before, after)
}

// startsGuestSession excuses the session that shops start for every new visitor, where the operator
// has allowed cookies and the shop's own cache plugin calls the page public. WordPress starts none but at login.
func startsGuestSession(f *fetch, before, after *key.Visitor) bool {
	return f.h.settings.StoreWithoutCookies && policy.SpeaksLiteSpeed(f.header) && key.SessionOf(before) == "" &&
		!strings.Contains(after.Cookies, "wordpress_logged_in_")
}

const replayedCookie = "Lsc-Cookie"

func visitorAfter(before *key.Visitor, header http.Header) *key.Visitor {
	lines := append(append([]string{}, header["Set-Cookie"]...), header[replayedCookie]...)
	return before.With(before.Label, key.AfterSetCookie(before.Cookies, lines))
}

func describe(f *fetch, p *placement, variant string) *wire.Entry {
	v, rule := p.verdict, p.facts.Rule
	meta := &wire.Entry{
		ID: link.NewID(), Subject: subjectOf(f.h, f.x, p.key, rule), Variant: variant, Status: int32(p.facts.Status),
		Compressible: v.Compressible, Litespeed: v.LiteSpeed,
	}
	setLifetime(meta, v)
	meta.Subject.Tags = v.Tags
	if v.Private {
		meta.Subject.Client = key.ClientOf(f.x.visitor)
	}
	if rule != nil {
		meta.InactiveMs = rule.Inactive.Milliseconds()
	}
	return meta
}

func setLifetime(meta *wire.Entry, v *policy.Verdict) {
	meta.BornAt = v.BornAt
	meta.FreshUntil = v.FreshUntil
	meta.KeepUntil = v.KeepUntil
	meta.StaleWhileRevalidateMs = v.StaleWhileRevalidateMs
	meta.StaleIfErrorMs = v.StaleIfErrorMs
	meta.StaleWhileUpdatingMs = v.StaleWhileUpdatingMs
}

// headersFor returns the response's header for the store, and for the client that caused the miss.
func headersFor(p *placement) (http.Header, http.Header) {
	stored, live := policy.StoredHeader(p.facts), liveHeader(p.facts.Header)
	if p.decode {
		p.meta.OriginETag = stored.Get("Etag")
	}
	for _, header := range []http.Header{stored, live} {
		if p.decode {
			asDecoded(header)
		}
		if p.meta.Compressible && !strings.Contains(strings.ToLower(strings.Join(header["Vary"], ",")), "accept-encoding") {
			header.Set("Vary", strings.Join(append(header.Values("Vary"), "Accept-Encoding"), ", "))
		}
		if rule := p.facts.Rule; rule != nil && rule.ETag && header["Etag"] == nil {
			header.Set("Etag", madeUpETag(p.meta.ID))
		}
	}
	if live["Last-Modified"] == nil && stored["Last-Modified"] != nil {
		live["Last-Modified"] = stored["Last-Modified"]
	}
	return stored, live
}

func liveHeader(response http.Header) http.Header {
	live := response.Clone()
	policy.ForClient(live)
	live.Del("Content-Length")
	return live
}

// asDecoded weakens the tag, since a strong one names the compressed bytes (RFC 9110, 8.8.3.3).
func asDecoded(header http.Header) {
	header.Del("Content-Encoding")
	if etag := header.Get("Etag"); etag != "" && !strings.HasPrefix(etag, "W/") {
		header.Set("Etag", "W/"+etag)
	}
}

// lengthOf returns a response's Content-Length, or -1.
func lengthOf(header http.Header) int64 {
	length, err := strconv.ParseInt(header.Get("Content-Length"), 10, 64)
	if err != nil || length < 0 {
		return -1
	}
	return length
}
