package purge

import (
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"
)

var (
	port = regexp.MustCompile(`:[0-9]*$`)
	// A table, since a function would be interpreted for each byte that a visitor cares to send.
	normalEscapes = escapeTable()
)

// escapeTable puts escapes in upper case, and escapes the bytes that a normal URL holds in no other form.
func escapeTable() *strings.Replacer {
	var pairs []string
	for b := 0; b < 256; b++ {
		upper, lower := fmt.Sprintf("%%%02X", b), fmt.Sprintf("%%%02x", b)
		pairs = append(pairs, lower, upper, lower[:2]+upper[2:], upper, upper[:2]+lower[2:], upper)
		if text := string([]byte{byte(b)}); b <= ' ' || b > '~' || strings.Contains("\"<>\\^`{|}", text) {
			pairs = append(pairs, text, upper)
		}
	}
	return strings.NewReplacer(pairs...)
}

// NormalURL gives one spelling to the ways of writing a path and query, so that a purge of
// "/café" finds "/caf%c3%a9". Subjects and URL selectors hold this form. Keys do not.
func NormalURL(url string) string {
	if i := strings.IndexByte(url, '#'); i >= 0 {
		url = url[:i]
	}
	return normalEscapes.Replace(url)
}

// SiteOf returns the site that a host belongs to when no site is configured.
func SiteOf(host string) string {
	return strings.TrimSuffix(port.ReplaceAllString(strings.ToLower(host), ""), ".")
}

// NormalTag makes a tag valid UTF-8, which the wire demands. Other tags stay as they are.
func NormalTag(tag string) string {
	if utf8.ValidString(tag) {
		return tag
	}
	return fmt.Sprintf("%+q", tag)
}

// Words splits a list of tags as other caches write it: by commas, spaces or both.
func Words(text string) []string {
	return strings.Fields(strings.ReplaceAll(text, ",", " "))
}

// OfTags returns a public purge of each tag, once. No name has a meaning of its own, not even "*".
func OfTags(tags []string, stale bool) []*Selector {
	var selectors []*Selector
	seen := map[string]bool{"": true}
	for _, tag := range tags {
		name, _ := CutPublic(tag)
		if !seen[name] {
			seen[name] = true
			selectors = append(selectors, &Selector{Kind: KindTag, Value: NormalTag(name), Scope: ScopePublic, Stale: stale})
		}
	}
	return selectors
}
