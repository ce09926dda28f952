package request

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// This file tells three kinds of visitor apart. A backend calls a page public without knowing what
// its plugins have done with the request's cookies, and no list of dangerous cookies is ever complete.
// So the lists are of what is harmless:
//
//   - A guest sends nothing but what is in the key or is known to be harmless. The response is stored for all.
//   - A stranger sends something else too. Such a visitor gets shared entries, but never makes one.
//   - A member is known to be somebody. A public response is kept for that member alone.

const ownLine = "\nP"

// Sender is what a request says about who has sent it.
type Sender struct {
	Member      bool
	MayBeMember bool // that depends on the response
	// Owner tells the visitor's own copies from those of all others. It is empty if the visitor can have none.
	Owner string
	// Headers are those that neither browsers, nor proxies, nor all guests of this router send.
	Headers []string
}

var anybody = &Sender{}

// SenderOf reads a request at the first call, which must come before another goroutine has the request.
func SenderOf(r *Request) *Sender {
	if r.sender == nil {
		r.sender = anybody
		if r.Reader.TellsApart {
			r.sender = readSender(r)
		}
	}
	return r.sender
}

func readSender(r *Request) *Sender {
	sharing, sender := &r.Reader.Settings.Sharing, new(Sender)
	personal := condition.No
	if sharing.Personal != nil {
		personal = condition.Request(sharing.Personal, r.HTTP)
	}
	for _, rule := range Rules(r) {
		if rule.Private && rule == r.Selection.Rule {
			personal = condition.Yes
		} else if rule.Private && personal == condition.No {
			personal = condition.Maybe
		}
	}
	named := r.Credentials || HasLogin(r.HTTP)
	sender.Member = personal == condition.Yes || (sharing.GuestsOnly && named)
	sender.MayBeMember = personal == condition.Maybe
	if sender.Member || sender.MayBeMember || (sharing.GuestsOnly && SessionOf(r.Visitor) != "") {
		sender.Owner = ownerOf(r)
	}
	sender.Headers = uncommonHeaders(r, !sender.Member && !named && !r.madeUp && UnknownCookies(r.Visitor) == nil)
	return sender
}

// ownerOf covers all that could tell two members apart, since an earlier middleware may name its user in any header.
func ownerOf(r *Request) string {
	lines := ownerLines(r.Visitor)
	if lines == "" && len(r.Profile.credentials) == 0 && !HasLogin(r.HTTP) {
		return ""
	}
	return Hash(lines + "\n" + credentialsOf(r) + loginOf(r.HTTP) + personalHeaders(r.HTTP.Header))
}

func credentialsOf(r *Request) string {
	text := ""
	for _, name := range r.Profile.credentials {
		text += name + ":" + strings.Join(r.HTTP.Header[name], "\r") + "\n"
	}
	return text
}

// OwnKey returns the key under which the sender keeps a copy of what others find under the given one.
func OwnKey(r *Request, shared string) string {
	return shared + ownLine + SenderOf(r).Owner
}

// IsOwnKey reports whether a key is that of one member's copy.
func IsOwnKey(key string) bool {
	return strings.Contains(key, ownLine)
}

// OwnerTag returns the tag of the sender's own copies, or "". It is wider than the owner, so that a
// write reaches them whatever further headers the browser sends with it.
func OwnerTag(r *Request) string {
	if SenderOf(r).Owner == "" {
		return ""
	}
	return purge.MemberTag + ":" + Hash(ClientOf(r.Visitor)+credentialsOf(r)+loginOf(r.HTTP))
}

// UnknownCookies returns the pairs that are neither in the key nor known to be harmless.
func UnknownCookies(v *Visitor) []string {
	if v.Cookies == "" {
		return nil
	}
	unknown := hashesOf(v.builder, v.Cookies).unknown
	if v.keyParts == nil {
		return unknown
	}
	var rest []string
	for _, pair := range unknown {
		if !hasPart(v.keyParts, "cookie", httpx.CookieName(pair)) {
			rest = append(rest, pair)
		}
	}
	return rest
}

func hasPart(parts []config.KeyPart, kind, name string) bool {
	for _, part := range parts {
		if part.Kind == kind && part.Name == name {
			return true
		}
	}
	return false
}

// UnkeyedCookies returns the request's cookies that could have shaped a response without being part
// of its variant. spec may be nil. With anyVariant, the entry is one that ignores the vary cookies.
func UnkeyedCookies(r *Request, spec *Spec, anyVariant bool) []string {
	v := r.Visitor
	if v.Cookies == "" || VariesOnHeader(spec, "Cookie") || (!anyVariant && sharesWithGroup(r)) {
		return nil
	}
	var unkeyed []string
	for _, pair := range UnknownCookies(v) {
		if anyVariant || !variesOnCookie(spec, httpx.CookieName(pair)) {
			unkeyed = append(unkeyed, pair)
		}
	}
	if anyVariant {
		return append(unkeyed, hashesOf(v.builder, v.Cookies).varyPairs...)
	}
	return unkeyed
}

// sharesWithGroup reports a member whose pages the operator lets others with the same vary cookie have.
func sharesWithGroup(r *Request) bool {
	v := r.Visitor
	return r.Reader.Settings.Sharing.MembersShare && SessionOf(v) != "" && hashesOf(v.builder, v.Cookies).varied != ""
}

// UnkeyedHeaders is UnkeyedCookies for the names of headers.
func UnkeyedHeaders(r *Request, spec *Spec) []string {
	var unkeyed []string
	for _, name := range SenderOf(r).Headers {
		if !VariesOnHeader(spec, name) {
			unkeyed = append(unkeyed, name)
		}
	}
	return unkeyed
}

// MayShare reports whether the response to the request as it is may be stored for others.
func MayShare(r *Request, spec *Spec, anyVariant bool) bool {
	if SenderOf(r).Member {
		return false
	}
	return !r.Reader.Settings.Sharing.GuestsOnly || (UnkeyedCookies(r, spec, anyVariant) == nil && UnkeyedHeaders(r, spec) == nil)
}

// IsPlainGuest reports whether nothing in the request could be a login that the backend has not declared.
func IsPlainGuest(v *Visitor) bool {
	return UnknownCookies(v) == nil && !HasLogin(v.req)
}

// VariesOnHeader reports whether a Spec, which may be nil, tells variants apart by a header.
func VariesOnHeader(spec *Spec, name string) bool {
	if spec == nil {
		return false
	}
	for _, header := range spec.headers {
		if header == name {
			return true
		}
	}
	return false
}

func variesOnCookie(spec *Spec, name string) bool {
	return spec != nil && spec.cookies != nil && hasName(spec.cookies, name)
}
