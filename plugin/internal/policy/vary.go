package policy

import (
	"net/http"
	"regexp"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

const (
	maxVaryNames = 32
	maxVaryBytes = 4096

	// A longer request value goes into the key as it is.
	maxNormalisedBytes = 1024
)

var (
	spacedComma = regexp.MustCompile(`[ \t]*,[ \t]*`)
	fullWeight  = regexp.MustCompile(`;q=1(\.0{0,3})?(,|$)`)
	printable   = regexp.MustCompile(`^[ -~]+$`)
)

func readVary(x *Exchange, v *Verdict) string {
	if x.Header["Vary"] == nil && x.Header[liteSpeedVary] == nil {
		return ""
	}
	return readVaryFields(x, v)
}

func readVaryFields(x *Exchange, v *Verdict) string {
	standard := httpx.Join(x.Header["Vary"])
	liteSpeed := httpx.Join(x.Header[liteSpeedVary])
	if len(standard)+len(liteSpeed) > maxVaryBytes {
		return reason.VaryTooWide
	}
	if refusal := readVaryHeaders(x, v, standard); refusal != "" {
		return refusal
	}
	if !readLiteSpeedVary(v, liteSpeed) || len(v.VaryHeaders)+len(v.VaryCookies)+len(v.VaryValues) > maxVaryNames {
		return reason.VaryTooWide
	}
	return ""
}

func readVaryHeaders(x *Exchange, v *Verdict, text string) string {
	for _, member := range httpx.Split(text, ",") {
		// What is not a field's name varies on something that no request can be matched to.
		if member == "*" || !httpx.IsToken(member) {
			return reason.VaryStar
		}
		name := http.CanonicalHeaderKey(member)
		if name != "Accept-Encoding" && !ignoresVary(x, name) {
			v.VaryHeaders = withName(v.VaryHeaders, name)
		}
	}
	return ""
}

// ignoresVary trusts a preset only where the CMS's cache plugin has spoken, which names the cookies that matter.
func ignoresVary(x *Exchange, name string) bool {
	return x.Settings.IgnoreVary[name] && (!x.Settings.PresetIgnoreVary[name] || len(x.Header[LiteSpeedControl]) > 0)
}

// readLiteSpeedVary takes a member without a keyword for a cookie, as in "cookie=a,b".
// It fails on a member that it cannot honour.
func readLiteSpeedVary(v *Verdict, text string) bool {
	for _, member := range httpx.Split(text, ",") {
		if !printable.MatchString(member) {
			return false
		}
		keyword, argument := httpx.Pair(member)
		switch {
		case !strings.Contains(member, "="):
			v.VaryCookies = withName(v.VaryCookies, member)
		case keyword == "cookie":
			v.VaryCookies = withName(v.VaryCookies, argument)
		case keyword == "value":
			v.VaryValues = withName(v.VaryValues, argument)
		default:
			return false
		}
	}
	return true
}

// withName adds a name to a sorted set.
func withName(names []string, name string) []string {
	at := sort.SearchStrings(names, name)
	if name == "" || at < len(names) && names[at] == name {
		return names
	}
	grown := append([]string{name}, names...)
	sort.Strings(grown)
	return grown
}

// VaryValue gives one spelling to request values that mean the same (RFC 9111, 4.1). The result is
// "" for an absent field, and otherwise starts with "=". The name must be canonical.
func VaryValue(name string, values []string) string {
	if len(values) == 0 {
		return ""
	}
	if name == "Cookie" {
		return "=" + strings.Join(values, "; ")
	}
	text := strings.Join(values, ",")
	if len(text) > maxNormalisedBytes || name == "Authorization" || strings.Contains(text, `"`) {
		return "=" + text
	}
	if name == "Accept-Language" {
		return "=" + normalLanguages(text)
	}
	if strings.Contains(text, ",") {
		text = spacedComma.ReplaceAllLiteralString(text, ",")
	}
	return "=" + httpx.Trim(text)
}

// normalLanguages keeps the order: among equal weights, most backends pick the first language.
func normalLanguages(text string) string {
	lower := strings.ToLower(text)
	if strings.ContainsAny(lower, " \t") {
		lower = spacedDelimiter.ReplaceAllString(httpx.Trim(lower), "$1")
	}
	if strings.Contains(lower, "q=1") {
		lower = fullWeight.ReplaceAllString(lower, "$2")
	}
	return lower
}

var spacedDelimiter = regexp.MustCompile(`[ \t]*([,;])[ \t]*`)
