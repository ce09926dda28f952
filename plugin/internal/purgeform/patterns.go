package purgeform

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Most patterns only spell out a list of tags, which the index finds without a scan.
const (
	literal  = `(?:[^\\.+*?()|\[\]{}^$]|\\[^0-9A-Za-z])+`
	literals = literal + `(?:\|` + literal + `)*`
	tagStart = `\(\^\|\\?,\)`
	tagEnd   = `\((?:\\?,\|\$|\$\|\\?,)\)`
	oneTerm  = tagStart + `(?:` + literal + `|\(` + literals + `\))` + tagEnd
	anyTerm  = `(?:` + oneTerm + `|\(` + oneTerm + `\))`
)

var (
	tagList = regexp.MustCompile(`^` + anyTerm + `(?:\|` + anyTerm + `)*$`)
	// API Platform anchors only the end, so that a purge of /books also reaches the tag /authors/1/books.
	iriList = regexp.MustCompile(`^\((` + literals + `)\)` + tagEnd + `$`)
	// In a list, the anchors are tried first, so what else is found is a tag.
	listPart = regexp.MustCompile(tagStart + `|` + tagEnd + `|(` + literal + `)`)
	escaped  = regexp.MustCompile(`(?s)\\(.)`)

	matchAll = regexp.MustCompile(`^\^?\.[*+]\$?$|^\.$`)
	everyURL = regexp.MustCompile(`^\^?/(\.\*\$?)?$`)
	// Stored URLs start at the path, so a pattern that starts with a scheme or a host would match none.
	fullURL = regexp.MustCompile(`^\^?(?:https?\??:\\?/\\?/([^/]+?)|([-\w]+(?:\\?\.[-\w]+)+(?::\d+)?))(\\?/.*|\$?)$`)

	// Stored tags are joined by commas, whatever parted them.
	commaForSpace = strings.NewReplacer(`\\`, `\\`, `\s`, ",", `\ `, ",", " ", ",")
	// On its way here a request's target has had these escaped.
	operator = regexp.MustCompile(`(?i)%(2[489AB]|5[B-E]|7[B-D])`)
)

func looksLikePattern(text string) bool {
	return text[0] == '(' || text[0] == '^' || strings.Contains(text, ".*") || matchAll.MatchString(text)
}

func ofTagPattern(text string) ([]*purge.Selector, error) {
	if matchAll.MatchString(text) {
		return everything(), nil
	}
	if tagList.MatchString(text) {
		return ofList(text)
	}
	return ofBan([]string{tagsLine(text)})
}

// ofIRIPattern purges everything for a list that is too long to be searched for.
func ofIRIPattern(text string) ([]*purge.Selector, error) {
	selectors, err := ofTagPattern(text)
	if err != nil && iriList.MatchString(text) {
		return everything(), nil
	}
	return selectors, err
}

func ofList(text string) ([]*purge.Selector, error) {
	tags := listPart.ReplaceAllString(text, "\n$1\n")
	tags = betweenTags.ReplaceAllLiteralString("\n"+tags+"\n", " ")
	return ofWords(escaped.ReplaceAllString(tags, "$1"), false)
}

var betweenTags = regexp.MustCompile(`\n[()|\n]*`)

func tagsLine(pattern string) string {
	return purge.BanLine(purge.BanTags, commaForSpace.Replace(pattern))
}

func urlLine(pattern string) string {
	return purge.BanLine(purge.BanURL, purge.URLExpression(pattern))
}

func isEveryURL(pattern string) bool {
	return matchAll.MatchString(pattern) || everyURL.MatchString(pattern)
}

func ofTargetPattern(uri string) ([]*purge.Selector, error) {
	// PHP's name for a list, as in ?a[]=1, is never meant as the start of a class.
	pattern := strings.ReplaceAll(operator.ReplaceAllStringFunc(uri, unescapeOperator), "[]=", `\[\]=`)
	if isEveryURL(pattern) {
		return everything(), nil
	}
	return ofBan([]string{urlLine(pattern)})
}

func unescapeOperator(escape string) string {
	plain, _ := url.PathUnescape(escape)
	return plain
}

func ofBan(lines []string) ([]*purge.Selector, error) {
	ban := &purge.Selector{Kind: purge.KindBan, Value: strings.Join(lines, "\n")}
	if err := ban.Compile(); err != nil {
		return nil, err
	}
	return []*purge.Selector{ban}, nil
}

// readFOS reads FOSHttpCache's headers, which narrow each other. X-Cache-Tags is a pattern in a ban,
// and otherwise a list.
func readFOS(method string, header http.Header) ([]*purge.Selector, error) {
	banning := method == "BAN" || len(header["X-Url"])+len(header["X-Content-Type"]) > 0
	tags := strings.TrimSpace(strings.Join(header["X-Cache-Tags"], ","))
	if !banning && tags == "" {
		return nil, nil
	}
	var selectors []*purge.Selector
	var err error
	if banning {
		selectors, err = ofFOSBan(header)
	} else if method == "PURGETAGS" || !looksLikePattern(tags) {
		selectors, err = ofWords(tags, false)
	} else {
		selectors, err = ofTagPattern(either(header["X-Cache-Tags"]))
	}
	if err != nil {
		return nil, fmt.Errorf("X-Cache-Tags, X-Url, X-Host or X-Content-Type: %w", err)
	}
	return selectors, nil
}

func ofFOSBan(header http.Header) ([]*purge.Selector, error) {
	parts := fullURL.FindStringSubmatch(either(header["X-Url"]))
	// Without a scheme or a path, logo.png is no host.
	if len(parts) == 0 || (parts[1] == "" && !strings.Contains(parts[3], "/")) {
		return ofFOSPatterns(header)
	}
	// The host may be another of this site, or one of another site. Or the text may be part of a path after all.
	local := header.Clone()
	local["X-Url"] = []string{"^/" + strings.TrimLeft(parts[3], `\/`) + "|" + parts[0]}
	selectors, err := ofFOSPatterns(local)
	if err != nil || len(header["X-Host"]) > 0 {
		return selectors, err
	}
	local["X-Host"] = []string{"^" + parts[1] + parts[2]}
	named, err := ofFOSPatterns(local)
	return append(selectors, named...), err
}

func ofFOSPatterns(header http.Header) ([]*purge.Selector, error) {
	var lines []string
	if pattern := either(header["X-Url"]); pattern != "" && !isEveryURL(pattern) {
		lines = append(lines, urlLine(pattern))
	}
	if pattern := either(header["X-Host"]); pattern != "" && !matchAll.MatchString(pattern) {
		lines = append(lines, purge.BanLine(purge.BanHost, "(?i)"+pattern))
	}
	if pattern := either(header["X-Content-Type"]); pattern != "" && !matchAll.MatchString(pattern) {
		lines = append(lines, purge.BanLine(purge.BanType, pattern))
	}
	tags := either(header["X-Cache-Tags"])
	switch {
	case tags != "" && len(lines) == 0:
		return ofTagPattern(tags)
	case tags != "":
		return ofBan(append(lines, tagsLine(tags)))
	case len(lines) > 0:
		return ofBan(lines)
	case len(header["X-Url"])+len(header["X-Content-Type"]) > 0 && !namesTags(header):
		return everything(), nil
	}
	return nil, nil
}

// namesTags is true of a ban whose tags_header is renamed. Its three other patterns then match everything.
func namesTags(header http.Header) bool {
	others := header.Clone()
	for _, name := range []string{"X-Url", "X-Content-Type", "X-Purge-Method"} {
		others.Del(name)
	}
	return Selects(others) || unknownHeader(header) != nil
}

func either(patterns []string) string {
	return strings.TrimSpace(strings.Join(patterns, "|"))
}
