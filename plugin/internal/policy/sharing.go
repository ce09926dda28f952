package policy

import (
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

var policyNonce = regexp.MustCompile(`(?i)'nonce-`)

// guardSharing keeps from other visitors what a backend has called public but made for one of them.
func guardSharing(x *Exchange, v *Verdict) string {
	if v.Private || keepsApart(x) {
		return ""
	}
	if names := x.Settings.Sharing.TokenHeaders; names != nil && carriesToken(x, names) {
		return reason.TokenHeader
	}
	if c := x.Settings.Sharing.Personal; c != nil && !x.Own && c.Response(x.Request, x.Status, x.Header) {
		return reason.Personal
	}
	return ""
}

// keepsApart reports whether a rule with private gives each caller an entry of their own.
func keepsApart(x *Exchange) bool {
	return x.Own && x.Rule != nil && x.Rule.Private
}

func keysOnAuthorization(rule *config.Rule) bool {
	for i := 0; rule != nil && i < len(rule.Key); i++ {
		if rule.Key[i].Kind == "header" && rule.Key[i].Name == "Authorization" {
			return true
		}
	}
	return false
}

// SaysPublic reports whether the backend has used that very word, with or without a lifetime.
func SaysPublic(header http.Header) bool {
	return standardControl(header).public || controlOf(header[LiteSpeedControl]).public
}

// PersonalTemplate reports whether a public ESI template, made for a visitor with cookies, must not be shared.
func PersonalTemplate(s *config.Settings, template []byte) bool {
	return s.Sharing.PersonalText != nil && s.Sharing.PersonalText.Match(template)
}

func carriesToken(x *Exchange, names *regexp.Regexp) bool {
	for name := range x.Header {
		if names.MatchString(name) {
			return true
		}
	}
	for _, line := range x.Header[liteSpeedCookie] {
		if pair, _, _ := strings.Cut(line, ";"); httpx.HasCookie(pair, x.Settings.SessionCookies) {
			return true
		}
	}
	return policyNonce.MatchString(httpx.Join(x.Header["Content-Security-Policy"]))
}

// PurgesAll reports whether a backend's selector is its plugin's Purge All. That names a tag which
// the plugin gives each of its pages, and which static files lack.
func PurgesAll(s *config.Settings, selector *purge.Selector) bool {
	if selector.Scope == purge.ScopePrivate {
		return false
	}
	tag := s.Sharing.PurgeAllTag
	return selector.Kind == purge.KindAll || selector.Kind == purge.KindTag && tag != nil && tag.MatchString(selector.Value)
}

// Invalidates is false for a form sent to a CMS that purges what it changes: anyone could else evict any page.
func Invalidates(s *config.Settings, req *http.Request) bool {
	return req.Method != http.MethodPost || !s.Sharing.KeepOnPost
}

// IsSafe reports whether a method only reads (RFC 9110, 9.2.1).
func IsSafe(method string) bool {
	return safeMethods[method]
}
