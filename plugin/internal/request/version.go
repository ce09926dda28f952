package request

// Each entry bears its configuration version: a line that says under which settings it was stored, and by
// which router. Its words, set apart by spaces, are:
//
//	2 DIGEST KIND+ROUTER TOKENS UNMET NOTES
//
// The first three have fixed lengths, so that a hit needs no parsing. config.Version explains DIGEST,
// TOKENS and UNMET, and policy.Notes the last. Release 9fe2afb wrote "DIGEST ROUTER", followed by
// " include" or " inline include", and release d3c2ac0 wrote nothing.

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// The kinds of entry.
const (
	kindPage     = "p"
	kindInclude  = "i"
	kindSupplied = "s" // an inline block

	versionFormat = "2 "
	// Where the words of fixed length lie.
	digestAt  = 2
	kindAt    = 11
	routerAt  = 12
	fixedSize = 24
)

// Version is an entry's configuration version, taken apart.
type Version struct {
	Digest, Tokens, Unmet, Notes string
	// Released says that an earlier release stored the entry. It then has a Digest at most.
	Released bool

	kind, router string
}

// VersionFor returns the version of an entry that is stored for this request. rule may be nil.
func VersionFor(r *Request, rule *config.Rule, notes string) string {
	kind := kindPage
	if r.supplied {
		kind = kindSupplied
	} else if r.Include && !r.routedHere {
		kind = kindInclude
	}
	return versionText(VersionUnder(r, rule), kind+r.Reader.router, notes)
}

// Renewed returns the version of an entry that has passed under the request's settings.
func Renewed(r *Request, rule *config.Rule, old *Version, notes string) string {
	if old.router == "" {
		return VersionFor(r, rule, notes)
	}
	return versionText(VersionUnder(r, rule), old.kind+old.router, notes)
}

func versionText(v *config.Version, source, notes string) string {
	return versionFormat + v.Digest + " " + source + " " + v.Tokens + " " + v.Unmet + " " + notes
}

// VersionUnder returns the request's configuration version for the entries of a rule, which may be nil.
func VersionUnder(r *Request, rule *config.Rule) *config.Version {
	if rule == nil {
		return r.Reader.Settings.Version
	}
	return rule.Version
}

// ParseVersion returns nil for a format that only a later release knows.
func ParseVersion(text string) *Version {
	words := strings.Split(text, " ")
	switch {
	case text == "":
		return &Version{Released: true}
	case len(words) == 6 && strings.HasPrefix(text, versionFormat) && len(words[2]) > 1:
		return &Version{Digest: words[1], kind: words[2][:1], router: words[2][1:], Tokens: words[3], Unmet: words[4], Notes: words[5]}
	case len(words) >= 2 && len(words) <= 4 && len(words[0]) > len(versionFormat):
		return &Version{Released: true, Digest: words[0], router: words[1], kind: []string{kindPage, kindInclude, kindSupplied}[len(words)-2]}
	}
	return nil
}

// IsCurrent reports whether an entry was stored under these very settings, and is one that MayReach allows.
func IsCurrent(r *Request, current *config.Version, text string) bool {
	return len(text) > fixedSize && text[:kindAt] == versionFormat+current.Digest+" " && reaches(r, text[kindAt:routerAt], text[routerAt:fixedSize])
}

// MayReach reports whether the request may have an entry of this kind and router.
func MayReach(r *Request, v *Version) bool {
	return v.router == "" || reaches(r, v.kind, v.router)
}

// Traefik routes a visitor's URL to one backend, whichever router saw it first. An include is not routed:
// it goes to the backend of its page. So includes share nothing with other routers. An inline block can
// name any URL, so no visitor gets one as a page.
func reaches(r *Request, kind, router string) bool {
	if r.Include && !r.routedHere {
		return router == r.Reader.router
	}
	return kind == kindPage || (kind == kindInclude && router == r.Reader.router)
}

// RulesBefore returns the enabled rules in front of one, or all of them for nil.
func RulesBefore(r *Request, own *config.Rule) []*config.Rule {
	var rules []*config.Rule
	for _, rule := range r.Selection.rules {
		if rule == own {
			break
		}
		if !rule.Disabled {
			rules = append(rules, rule)
		}
	}
	return rules
}

// AsStored returns, without its headers, the request that has stored an entry which r has found. A rule's
// key may leave out parts of the URL, which the entry's subject then tells. It returns nil if the path is one of them.
func AsStored(r *Request, rule *config.Rule, subject *purge.Subject) *http.Request {
	stored := &http.Request{Method: r.HTTP.Method, Host: r.HTTP.Host, URL: &url.URL{Path: r.HTTP.URL.Path}, Header: http.Header{}}
	if r.Profile.Reads {
		stored.Method = http.MethodGet
	}
	target := r.Target
	if rule != nil && rule.Key != nil {
		target = subject.URL
		if purge.PathOf(target) != purge.PathOf(Subject(r, r.Key, rule).URL) {
			return nil
		}
		if subject.Host != purge.AnyHost {
			stored.Host = subject.Host
		}
	}
	_, query, _ := strings.Cut(target, "?")
	stored.URL.RawQuery = query
	return stored
}

// WereHarmless reports whether a stored request, which has only the names of its cookies, would count as a guest's
// under r's settings. The arguments are those of UnkeyedCookies, and rule may be nil.
func WereHarmless(r *Request, rule *config.Rule, names string, spec *Spec, anyVariant bool) bool {
	stored := &http.Request{URL: &url.URL{}, Header: http.Header{"Cookie": {strings.ReplaceAll(names, "=", "=x")}}}
	visitor := VisitorOf(r.Reader.Keys, stored)
	if rule != nil {
		visitor.keyParts = rule.Key
	}
	return UnkeyedCookies(&Request{Reader: r.Reader, Visitor: visitor}, spec, anyVariant) == nil
}
