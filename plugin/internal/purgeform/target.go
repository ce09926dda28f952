package purgeform

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// No header tells a pattern from a URL or a tag that only looks like one. So such a text is purged as
// it stands, and also in each way that it can be read.

var (
	// Brackets, parentheses and bars alone are too common in real URLs: /Tea_(meal), /s?a[]=1&fonts=b|c.
	urlExpression = regexp.MustCompile(`\.[*+]|\\|\^|\$$|\|/|\([^)]*\||\][*+]|^[^?]*(\[.+\]|\{[0-9,]+\})`)
	tagExpression = regexp.MustCompile(`\.[*+]|\\[dw]|^\^|\$$|\][*+]|^\(.*\|`)

	// Souin's API, and Nginx Helper's Purge All.
	purgeAllPath = regexp.MustCompile(`/souin/flush/?$|^/purgeall$`)
	souinPath    = regexp.MustCompile(`/souin-api/`)

	anyText = strings.NewReplacer(".*", "*")
)

// OfTarget returns what the target of a purge request may mean beyond the URL itself. uri is a normal
// URL. Varnish files take the target of a BAN for a pattern whatever it looks like, and so does banning.
func OfTarget(uri string, banning bool, header http.Header) ([]*purge.Selector, error) {
	if strings.EqualFold(strings.TrimSpace(header.Get("X-Purge-Method")), "exact") {
		return nil, nil
	}
	if purgeAllPath.MatchString(purge.PathOf(uri)) {
		return everything(), nil
	}
	if souinPath.MatchString(purge.PathOf(uri)) {
		return nil, errors.New("of Souin's API, this cache knows only /souin-api/souin/flush and the header Surrogate-Key")
	}
	selectors, err := ofURLPattern(uri, banning)
	if err != nil {
		return nil, fmt.Errorf("the path looks like a pattern: %w; for a plain URL, send X-Purge-Method: exact", err)
	}
	return selectors, nil
}

func ofURLPattern(uri string, always bool) ([]*purge.Selector, error) {
	text := operator.ReplaceAllStringFunc(uri, unescapeOperator)
	wildcard := OfWildcard(text)
	likely := urlExpression.MatchString(text)
	if (!always && !likely) || (len(wildcard) > 0 && wildcard[0].Kind == purge.KindAll) {
		return wildcard, nil
	}
	ban, err := ofTargetPattern(uri)
	if err != nil && !likely {
		return wildcard, nil // such as /c++, which can only be a URL
	}
	return append(wildcard, ban...), err
}

// OfWildcard reads each star of a URL as any text, as nginx's purge module does. Without a star it returns nothing.
func OfWildcard(url string) []*purge.Selector {
	if !strings.Contains(url, "*") {
		return nil
	}
	text := purge.NormalURL(anyText.Replace(url))
	prefix := strings.TrimRight(text, "*")
	if prefix == "/" {
		return everything()
	}
	wildcard := &purge.Selector{Kind: purge.KindWildcard, Value: text}
	// A wildcard that is too long to compile reaches all that starts as it does.
	if !strings.Contains(prefix, "*") || wildcard.Compile() != nil {
		return []*purge.Selector{{Kind: purge.KindPrefix, Value: text[:strings.IndexByte(text, '*')]}}
	}
	return []*purge.Selector{wildcard}
}

// OfLookalikes returns what the tags among a request's selectors mean if they are lists joined by
// bars, wildcards or regular expressions.
func OfLookalikes(selectors []*purge.Selector) ([]*purge.Selector, error) {
	var more []*purge.Selector
	var patterns []string
	for _, selector := range selectors {
		if selector.Kind != purge.KindTag || !strings.ContainsAny(selector.Value, `|*+\^$`) {
			continue
		}
		if selector.Value == "*" || matchAll.MatchString(selector.Value) {
			return everything(), nil
		}
		more = append(more, betweenBars(selector)...)
		patterns = append(patterns, tagPatterns(selector.Value)...)
	}
	if len(patterns) == 0 {
		return more, nil
	}
	ban, err := ofBan([]string{tagsLine(strings.Join(patterns, "|"))})
	if err != nil {
		return more, fmt.Errorf("a tag looks like a pattern: %w", err)
	}
	return append(more, ban...), nil
}

func betweenBars(selector *purge.Selector) []*purge.Selector {
	if !strings.Contains(selector.Value, "|") {
		return nil
	}
	parts := purge.OfTags(strings.Split(selector.Value, "|"), selector.Stale)
	for _, part := range parts {
		part.Scope = selector.Scope
	}
	return parts
}

func tagPatterns(tag string) []string {
	var patterns []string
	if strings.Contains(tag, "*") {
		quoted := strings.ReplaceAll(regexp.QuoteMeta(anyText.Replace(tag)), `\|`, "|")
		patterns = append(patterns, wholeTag(strings.ReplaceAll(quoted, `\*`, "[^,]*")))
	}
	if !tagExpression.MatchString(tag) {
		return patterns
	}
	if _, err := regexp.Compile(tag); err != nil && len(patterns) > 0 {
		return patterns
	}
	// The anchors are meant for one tag, and a ban sees them all, joined by commas.
	return append(patterns, wholeTag(strings.TrimSuffix(strings.TrimPrefix(tag, "^"), "$")+tagRest(tag)))
}

// tagRest lets an expression that is not anchored at its end match the start of a tag.
func tagRest(expression string) string {
	if strings.HasSuffix(expression, "$") {
		return ""
	}
	return "[^,]*"
}

func wholeTag(expression string) string {
	return "(^|,)(" + expression + ")(,|$)"
}
