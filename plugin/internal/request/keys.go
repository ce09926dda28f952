package request

import (
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// MaxKeyLength bounds a key, and with it the URL of a request that is cached.
const MaxKeyLength = 8 << 10

func defaultKey(r *Request, target string) string {
	return r.Profile.Origin + target
}

// completeKeys adds what sets a request apart from a plain GET. Each addition is a line that starts
// with a capital, as no variant does.
func completeKeys(r *Request) {
	req, chosen := r.HTTP, r.Selection
	suffix, bodyHash := "", ""
	if !r.Profile.Reads {
		bodyHash = Hash(req.Header.Get("Content-Type") + "\n" + req.Header.Get("Content-Encoding") + "\n" + string(r.body))
		suffix = "\nM" + req.Method + " " + bodyHash
	}
	// A page for anonymous visitors is not the answer to a request with credentials, nor the reverse.
	// Released keys have this line also where the rule's key names Authorization, unless the rule says force.
	if r.Credentials || (len(req.Header["Authorization"]) > 0 && !chosen.Rule.Force) {
		suffix += "\nA"
	}
	if r.Profile.replacedPath && !replacedHonestly(r) {
		suffix += "\nO" + strconv.Quote(r.routed)
	}
	suffix += chosen.Suffix
	for _, rule := range chosen.Maybe {
		r.Choices = append(r.Choices, &Choice{Rule: rule, Key: keyUnder(r, rule, bodyHash) + suffix})
	}
	r.Key = keyUnder(r, chosen.Rule, bodyHash) + suffix
}

func keyUnder(r *Request, rule *config.Rule, bodyHash string) string {
	if rule == nil || rule.Key == nil {
		return defaultKey(r, r.Target)
	}
	return customKey(r.Reader.Keys, r.HTTP, r.Target, rule.Key, bodyHash) + r.Profile.added
}

// Includes stands for all includes of a page, so that they can be looked up without describing each.
// It is good for IncludeKey, Accepts and its visitor. It is nil where a condition or credentials have a say.
func Includes(page *Request) *Request {
	if len(page.Reader.Settings.Rules) > 0 || page.Skip != "" || !page.Profile.ordinary {
		return nil
	}
	return &Request{Reader: page.Reader, Profile: page.Profile, Visitor: page.Visitor, Include: true}
}

// IncludeKey returns the key of one of those includes.
func IncludeKey(includes *Request, uri string) string {
	return defaultKey(includes, KeyedTarget(includes.Reader.Keys, uri))
}

// KeyAsSent returns the default key of a request's URL with nothing dropped from it.
func KeyAsSent(r *Request) string {
	return defaultKey(r, AsSent(RequestURI(r.HTTP)))
}

// SliceKey returns the key of one slice of an object's version.
func SliceKey(r *Request, version string, index int64) string {
	return r.Reader.Middleware + "\nS" + version + "/" + strconv.FormatInt(index, 10)
}

// ValueKey returns the key of a request for the key-value store.
func ValueKey(r *Request) string {
	return keyOfValue(r.Reader.Keys, r.HTTP, r.Selection.Rule.Key)
}

// HasKey reports whether the request may be stored under a key.
func HasKey(r *Request, primary string) bool {
	if r.Key == primary {
		return true
	}
	for _, other := range OtherKeys(r, true) {
		if other == primary {
			return true
		}
	}
	return false
}

// OtherKeys returns the keys beside r.Key under which the request's response may have been stored: those of
// rules that depend on the response and, with own, those of the sender's own copies.
func OtherKeys(r *Request, own bool) []string {
	var keys []string
	for _, choice := range r.Choices {
		if choice.Key != r.Key {
			keys = append(keys, choice.Key)
		}
	}
	if own && SenderOf(r).Owner != "" {
		for _, shared := range append([]string{r.Key}, keys...) {
			keys = append(keys, OwnKey(r, shared))
		}
	}
	return keys
}

// PathKey returns what the keys of all URLs with the request's path have in common.
func PathKey(profile *Profile, uri string) string {
	return profile.Origin + purge.PathOf(uri)
}

// Oversized reports whether the request is past a limit that only a miss needs to check, since such
// a request finds no entry that was made for it.
func Oversized(r *Request) bool {
	return len(r.Key) > MaxKeyLength || len(r.Target) > MaxKeyLength || !utf8.ValidString(r.Key) || httpx.OversizedCookies(r.Visitor.Cookies) ||
		(len(r.HTTP.URL.RawQuery) > MaxParameters && strings.Count(AsSent(r.HTTP.RequestURI), "&") >= MaxParameters)
}

// AsGet describes a GET of the request's URL, by the same visitor.
func AsGet(r *Request) *Request {
	return describeMadeUp(r.Reader, r.Selection.rules, bodiless(r.HTTP.Context(), r.HTTP), false)
}

// Anonymous describes a GET without credentials of a path and query, as the request's backend would be
// asked for it. An empty uri stands for the request's own.
func Anonymous(r *Request, uri string) *Request {
	get := bodiless(r.HTTP.Context(), r.HTTP)
	deleteAll(get.Header, r.Profile.credentials)
	if uri != "" {
		withURI(get, uri)
	}
	return describeMadeUp(r.Reader, r.Selection.rules, get, false)
}

func describeMadeUp(reader *Reader, rules []*config.Rule, req *http.Request, include bool) *Request {
	r := outline(reader, req, profileOf(reader, req))
	r.Include = include
	r.madeUp = true
	complete(r, Select(reader, rules, req))
	return r
}

// LockName groups the requests that are likely to get the same response. Most visitors with a cookie get the
// public page, so they share a name unless private says that the URL's responses are not.
func LockName(primary string, visitor *Visitor, spec *Spec, private bool) string {
	if spec == nil {
		return primary + visitor.Variant
	}
	variants := Variants(visitor, spec)
	name := primary + variants[len(variants)-1]
	if spec.Private && (private || SessionOf(visitor) != "") {
		return name + "\np" + ClientOf(visitor)
	}
	return name
}
