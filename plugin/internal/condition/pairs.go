package condition

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// Cookies and parameters are found by a regular expression over the whole text. A visitor chooses
// how many pairs there are, and an interpreted step for each would cost far more than the library's scan.
//
// net/http's parser is of no use here: it drops cookies with unusual bytes that the backend still reads.
// Malformed parameters are skipped and the others count, as in Traefik's own matcher.
const (
	blank        = `[\s\v\x{85}\p{Z}]*`
	inCookieName = `[^;=]*`
	escape       = `%[0-9a-fA-F]{2}`
	inQueryName  = `(?:[^&;=%]|` + escape + `)`
	inQueryValue = `(?:[^&;%]|` + escape + `)*`
)

// maxValues is how many values of one name a pattern is tried on. Past it the test takes its safe answer.
const maxValues = 64

// findPairs compiles the search for the test's name. Unless the test has a pattern, a match is
// enough. With one, the first group of each match is a value.
func (t *test) findPairs(name string) error {
	expression := cookieExpression(t, name)
	if t.kind == kindQuery {
		expression = queryExpression(t, name)
	}
	pairs, err := regexp.Compile(expression)
	t.pairs = pairs
	return err
}

func cookieExpression(t *test, name string) string {
	name = strings.ReplaceAll(literal(name), `\*`, inCookieName)
	if t.name == "" {
		name = `[^;=\s]` + inCookieName
	}
	start := `;` + blank + name + blank
	switch {
	case t.anyValue:
		return start + `[=;]`
	case t.pattern != nil:
		return start + `(?:=([^;]*))?;`
	case t.value == "":
		return start + `(?:=` + blank + `(?:"")?` + blank + `)?;`
	}
	return start + `=` + blank + `(?:` + literal(t.value) + `|"` + literal(t.value) + `")` + blank + `;`
}

func queryExpression(t *test, name string) string {
	var parts []string
	for _, part := range strings.Split(name, "*") {
		parts = append(parts, spellings(part, "&;%+="))
	}
	start := `&` + strings.Join(parts, inQueryName+`*`)
	if t.name == "" {
		start = `&` + inQueryName + `+`
	}
	switch {
	case t.anyValue || t.pattern != nil:
		return start + `(?:=(` + inQueryValue + `))?&`
	case t.value == "":
		return start + `=?&`
	}
	return start + `=` + spellings(t.value, "&;%+") + `&`
}

func literal(text string) string {
	return regexp.QuoteMeta(strings.ToValidUTF8(text, "\ufffd"))
}

// spellings matches each way to write text in a query. The reserved characters have only their escapes.
func spellings(text, reserved string) string {
	expression := ""
	for _, character := range strings.Split(text, "") {
		ways := "(?i:%" + strings.ReplaceAll(fmt.Sprintf("% x", character), " ", "%") + ")"
		if character == " " {
			ways += `|\+`
		}
		if !strings.Contains(reserved, character) {
			ways += "|" + literal(character)
		}
		expression += "(?:" + ways + ")"
	}
	return expression
}

// HasCookieValue reports whether the request has a cookie of this name that is not empty.
func HasCookieValue(req *http.Request, name string) bool {
	t := &test{kind: kindCookie, name: name, pattern: notEmpty}
	return t.findPairs(name) == nil && passes(t, req)
}

func hasCookie(t *test, lines []string) bool {
	line := strings.Join(lines, ";")
	at := strings.Index(line, t.name)
	return at >= 0 && pairIn(t, line[strings.LastIndexByte(line[:at], ';')+1:], ";")
}

func hasParameter(t *test, raw string) bool {
	// An escape can hide the name.
	return (strings.Contains(raw, t.name) || strings.ContainsAny(raw, "%+")) && pairIn(t, raw, "&")
}

func pairIn(t *test, text, separator string) bool {
	if t.pattern == nil {
		return t.pairs.MatchString(separator + text + separator)
	}
	return valueIn(t, text, separator)
}

func valueIn(t *test, text, separator string) bool {
	// Matches cannot overlap, so each pair gets separators of its own.
	text = separator + strings.ReplaceAll(text, separator, separator+separator) + separator
	matches := t.pairs.FindAllStringSubmatch(text, maxValues+1)
	if len(matches) > maxValues {
		return t.crowded
	}
	for _, match := range matches {
		if t.pattern.MatchString(decoded(t, match[1])) {
			return true
		}
	}
	return false
}

func decoded(t *test, value string) string {
	if t.kind == kindQuery {
		value, _ = url.QueryUnescape(value) // The search has checked its escapes.
		return value
	}
	value = strings.TrimSpace(value)
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		return value[1 : len(value)-1]
	}
	return value
}
