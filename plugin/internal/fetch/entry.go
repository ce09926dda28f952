package fetch

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func describe(r *request.Request, p *Placement, variant string) *wire.Entry {
	v, rule := p.Verdict, p.Facts.Rule
	meta := &wire.Entry{
		ID: lease.NewID(), Subject: request.Subject(r, p.Key, rule), Variant: variant, Vary: request.SpecText(p.Spec),
		Status: int32(p.Facts.Status), Compressible: v.Compressible, Litespeed: v.LiteSpeed,
	}
	setLifetime(meta, v)
	if p.Spec != nil {
		meta.VaryDigests = request.VaryDigests(r.Visitor, p.Spec)
	}
	meta.Subject.Tags = v.Tags
	if v.Private {
		meta.Subject.Client = request.ClientOf(r.Visitor)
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

// headersOf returns the response's header for the store, and for the client that caused the miss.
func headersOf(r *request.Request, p *Placement) (http.Header, http.Header) {
	stored, live := policy.StoredHeader(p.Facts), liveHeader(p.Facts.Header, p.Decode)
	if p.Decode {
		p.Meta.OriginETag = []byte(stored.Get("Etag"))
		asDecoded(stored)
	}
	addCacheFields(p, stored)
	addCacheFields(p, live)
	if live["Last-Modified"] == nil && stored["Last-Modified"] != nil {
		live["Last-Modified"] = stored["Last-Modified"]
	}
	stored[memory.VersionField] = memory.VersionLines(request.VersionFor(r, p.Facts.Rule, policy.Notes(p.Facts, p.Verdict.BornAt)), p.Verdict.Guessed)
	return stored, live
}

func addCacheFields(p *Placement, header http.Header) {
	if p.Meta.Compressible && !policy.VariesOnEncoding(header) {
		header.Set("Vary", strings.Join(append(header.Values("Vary"), "Accept-Encoding"), ", "))
	}
	if rule := p.Facts.Rule; rule != nil && rule.ETag && header["Etag"] == nil {
		header.Set("Etag", memory.MadeUpETag(p.Meta.ID))
	}
}

// liveHeader returns a response's header for its own client.
func liveHeader(response http.Header, decoded bool) http.Header {
	live := response.Clone()
	policy.ForClient(live)
	delete(live, "Content-Length")
	if decoded {
		asDecoded(live)
	}
	return live
}

// asDecoded weakens the tag, since a strong one names the compressed bytes (RFC 9110, 8.8.3.3).
func asDecoded(header http.Header) {
	header.Del("Content-Encoding")
	if etag := header.Get("Etag"); etag != "" && !strings.HasPrefix(etag, "W/") {
		header.Set("Etag", "W/"+etag)
	}
}

// placeRenewed judges the fetch's stale entry again, now that the backend has confirmed it (RFC 9111, 4.3.4).
// It returns the header too. Meta is set even with a refusal.
func placeRenewed(f *Fetch, response *Response, now int64) (*Placement, http.Header) {
	old := f.Stale.Entry
	p := decide(f, old.Status, policy.Updated(old.Header(), response.Header), now, request.IsOwnKey(old.Meta.Subject.Key))
	meta := *old.Meta
	p.Meta = &meta
	header := policy.StoredHeader(p.Facts)
	if p.Refusal == "" {
		p.Refusal = checkRenewal(f, p, response)
	}
	if p.Refusal != "" {
		return p, header
	}
	subject := *meta.Subject
	subject.Tags = union(subject.Tags, p.Verdict.Tags)
	meta.Subject = &subject
	meta.PurgedStale = false
	setLifetime(&meta, p.Verdict)
	version := request.ParseVersion(old.Version)
	header[memory.VersionField] = memory.VersionLines(request.Renewed(f.Request, p.Facts.Rule, version, policy.RenewedNotes(p.Facts, p.Verdict.BornAt, version.Notes)), p.Verdict.Guessed)
	return p, header
}

// checkRenewal refuses a 304 that would need the entry filed elsewhere.
func checkRenewal(f *Fetch, p *Placement, response *Response) string {
	if f.Refusal != "" {
		return f.Refusal
	}
	r, old := f.Request, f.Stale.Entry
	// The 304's fields would go to everybody.
	if request.IsStatic(old.Meta.Variant) && !request.HasNoState(r.Visitor) {
		return reason.Personal
	}
	variance := varianceOf(r, p, response)
	variance.Guests = variance.Guests && !request.IsStatic(old.Meta.Variant)
	if spec, _ := request.Widen(old.Spec, variance); request.SpecText(spec) != request.SpecText(old.Spec) || p.Key != old.Meta.Subject.Key ||
		variance.Guests != request.IsForGuests(old.Meta.Variant) || variance.Private != (old.Meta.Subject.Client != "") {
		return reason.Variant
	}
	if changesCookies(r, response.Header, old.Spec, variance, request.VariantFor(r.Visitor, old.Spec, variance)) {
		return reason.CookieChanged
	}
	return doubt(r, p, response, old.Spec)
}

// union returns the tags of both lists, each once.
func union(tags, more []string) []string {
	seen := map[string]bool{}
	var all []string
	for _, tag := range append(append([]string{}, tags...), more...) {
		if !seen[tag] {
			all = append(all, tag)
		}
		seen[tag] = true
	}
	return all
}
