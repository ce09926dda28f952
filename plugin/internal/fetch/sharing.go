package fetch

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file decides whom a storable response is kept for: for all, for plain guests, for its member, or for
// nobody. Package request says who is asking.

// A backend purges a public page when it changes for everybody, and not when it changes for one member. So a
// member's own copy lasts no longer than LiteSpeed's private pages do by default.
const maxOwnMs = 30 * 60 * 1000

// judge asks package policy, and asks again where the cache knows more than the response shows.
func judge(f *Fetch, p *Placement) {
	x := p.Facts
	p.Verdict = policy.Decide(x)
	switch p.Verdict.Refusal {
	case reason.Personal:
		x.Own = request.SenderOf(f.Request).Owner != ""
	case reason.SetCookie:
		x.ConstantCookies = x.Settings.Sharing.GuestsOnly && areConstant(f, x.Header["Set-Cookie"])
	}
	if p.Verdict.Refusal != "" && (x.Own || x.ConstantCookies) {
		p.Verdict = policy.Decide(x)
	}
	// A response that took longer than its lifetime is still the newest that anybody could get. Counting
	// the delay (RFC 9111, 4.2.3) would turn the cache off just when the backend is slowest.
	if p.Verdict.Refusal == reason.Expired || (p.Verdict.Refusal == "" && p.Verdict.FreshUntil <= x.RespondedAt) {
		x.RequestedAt = x.RespondedAt
		p.Verdict = policy.Decide(x)
	}
	p.Refusal = p.Verdict.Refusal
	if x.Own && p.Refusal == "" && (!p.Verdict.Private || isPrivateRule(x.Rule)) {
		keepForOwner(f, p)
	}
}

func isPrivateRule(rule *config.Rule) bool {
	return rule != nil && rule.Private
}

// areConstant reports whether the site has given each of these cookies to another new guest before. Such
// a cookie tells nobody apart. It is still not stored, so only the visitor of a miss gets it.
func areConstant(f *Fetch, lines []string) bool {
	r, constant := f.Request, true
	if !request.MayShare(r, f.Spec, false) {
		return false
	}
	for _, line := range lines {
		pair, _, _ := strings.Cut(line, ";")
		if httpx.HasCookie(r.Visitor.Cookies, []string{httpx.CookieName(pair)}) {
			return false
		}
		constant = countHint(f.held.shared, ofCookie+request.Site(r)+" "+pair) > 1 && constant
	}
	return constant
}

// keepForOwner files the response under a key that only its sender has. The entry is otherwise a public
// one, so every purge that reaches the page reaches it too.
func keepForOwner(f *Fetch, p *Placement) {
	r, v := f.Request, p.Verdict
	if v.Private {
		v.Private = false
		for i, tag := range v.Tags {
			v.Tags[i] = strings.TrimPrefix(tag, purge.PublicPrefix)
		}
	}
	p.Own = true
	p.Key = request.OwnKey(r, p.Key)
	p.Spec = f.Specs[p.Key]
	v.Tags = append(v.Tags, purge.MemberTag, request.OwnerTag(r))
	if limit := p.Facts.RespondedAt + maxOwnMs; v.FreshUntil > limit && !isPrivateRule(p.Facts.Rule) {
		v.KeepUntil -= v.FreshUntil - limit
		v.FreshUntil = limit
	}
}

// whyNotShared returns why a public response may not be stored from this request, or "".
func whyNotShared(r *request.Request, p *Placement, variance *request.Variance) string {
	anyVariant := variance.NoVary || variance.Static
	switch {
	case p.Own && !variance.Guests:
		return ""
	case isPrivateRule(p.Facts.Rule):
		return reason.NoIdentity
	case request.SenderOf(r).Member || (variance.Guests && request.HasLogin(r.HTTP)):
		return reason.Personal
	case variance.Guests && !request.IsPlainGuest(r.Visitor):
		p.unknown = request.UnknownCookies(r.Visitor)
		return reason.UnknownCookie
	case !r.Reader.Settings.Sharing.GuestsOnly:
		return ""
	}
	if p.unknown = request.UnkeyedCookies(r, p.Spec, anyVariant); p.unknown != nil {
		return reason.UnknownCookie
	}
	if p.unknown = request.UnkeyedHeaders(r, p.Spec); p.unknown != nil {
		return reason.UnknownHeader
	}
	return ""
}

// knownAfter returns what a storable response shows about its URL.
func knownAfter(r *request.Request, p *Placement, static bool) int64 {
	known := knownFrom(p.Meta, p.Spec)
	switch {
	case p.Verdict.Private:
		return knownStorable
	case static && known&knownPublic != 0:
		return known | knownAnyVariant
	case request.SenderOf(r).Member && !r.Include:
		return known &^ (knownPublic | knownAnyVariant) // a member's page shows nothing about a guest's
	}
	return known
}
