package htaccess

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

var (
	headerVariables = map[string]string{
		"%{HTTP_COOKIE}": "Cookie", "%{HTTP_USER_AGENT}": "User-Agent", "%{HTTP_ACCEPT}": "Accept", "%{HTTP_REFERER}": "Referer",
	}
	namedHeader = regexp.MustCompile(`(?i)^%\{HTTP:([-0-9A-Za-z]+)\}$`)
	comparison  = regexp.MustCompile(`^(?:[<>]|-(?:[dfFhlLsUx]$|eq|ge|gt|le|lt|ne))`)
	anyPath     = regexp.MustCompile(`^(?:\^|\^?\.\?|\^?(?:\.\*|\(\.\*\))\$?)$`)
	repetition  = regexp.MustCompile(`\{(?:\d+,)?(\d+),?\}`)

	// A token of a pattern is an escape, a class of characters, or one character.
	patternToken = regexp.MustCompile(`(?s)\\.|\[\^?\]?(?:\\.|\[:\w+:\]|[^\]\\])*\]|.`)
)

// conditionOf translates a rule's pattern and conditions. It is empty if they hold for every request.
// It names each line that it cannot translate, and then reports false.
func conditionOf(p *parser, rule *directive, flags []string) (string, bool) {
	all, err := pathTest(p, rule.args[0], hasFlag(flags, "NC", "nocase"))
	translated := err == nil
	if err != nil {
		refuse(p, rule, err.Error())
	}
	group := "" // the conditions that [OR] has joined so far
	for _, cond := range p.conds {
		condFlags, wellFormed := flagsOf(cond)
		test, err := "", errors.New("expected a variable, a pattern and perhaps [flags]")
		if wellFormed {
			test, err = condTest(p, cond.args[0], cond.args[1], hasFlag(condFlags, "NC", "nocase"))
		}
		if err != nil {
			refuse(p, cond, err.Error())
			translated = false
		}
		group = Either(group, test)
		if !hasFlag(condFlags, "OR", "ornext") {
			all = both(all, group)
			group = ""
		}
		if len(all)+len(group) > maxConditionText {
			return "", false
		}
	}
	if group != "" {
		refuse(p, p.conds[len(p.conds)-1], "[OR] has no condition after it")
		return "", false
	}
	return all, translated
}

// pathTest translates a rule's own pattern, which sees the path without the folder.
func pathTest(p *parser, pattern string, anyCase bool) (string, error) {
	if anyPath.MatchString(pattern) {
		return "", nil
	}
	positive := strings.TrimPrefix(pattern, "!")
	whole, err := after("^"+regexp.QuoteMeta(p.folder), ".*", positive)
	if err != nil {
		return "", err
	}
	compiled, err := compile(p, whole, anyCase)
	if err != nil {
		return "", err
	}
	return pattern[:len(pattern)-len(positive)] + matcher("PathRegexp", compiled.String()), nil
}

// after turns a pattern for the end of a path into one for the whole path. start matches what comes
// before that end, and filler what an alternative without ^ may skip.
func after(start, filler, pattern string) (string, error) {
	var parts []string
	depth, first := 0, true
	for _, token := range patternToken.FindAllString(pattern, -1) {
		switch {
		case token == "^" && first:
			token = ""
		case token == "^" || token == `\A`:
			return "", errors.New("the pattern has a ^ that is not at its start")
		case first:
			parts = append(parts, filler)
		}
		switch token {
		case "(":
			depth++
		case ")":
			depth--
		}
		first = token == "|" && depth == 0
		parts = append(parts, token)
	}
	return start + "(?:" + strings.Join(parts, "") + ")", nil
}

func condTest(p *parser, variable, pattern string, anyCase bool) (string, error) {
	positive := strings.TrimPrefix(pattern, "!")
	not := pattern[:len(pattern)-len(positive)]
	if comparison.MatchString(positive) {
		return "", errors.New("the cache cannot compare values or test files")
	}
	if strings.HasPrefix(positive, "=") {
		positive = "^" + regexp.QuoteMeta(unquote(positive[1:])) + "$"
	}
	compiled, err := compile(p, positive, anyCase)
	if err != nil {
		return "", err
	}
	header := headerVariables[strings.ToUpper(variable)]
	if named := namedHeader.FindStringSubmatch(variable); named != nil {
		header = named[1]
	}
	switch {
	case strings.EqualFold(variable, "%{REQUEST_URI}"):
		return not + matcher("PathRegexp", compiled.String()), nil
	case strings.EqualFold(variable, "%{HTTP_HOST}") || strings.EqualFold(header, "Host"):
		return not + matcher("HostRegexp", compiled.String()), nil
	case header == "":
		return "", errors.New("no matcher reads " + quote(variable))
	case compiled.MatchString(""):
		// To mod_rewrite, a header that is missing is empty.
		return not + "(" + matcher("HeaderRegexp", header, compiled.String()) + " || !" + matcher("Header", header) + ")", nil
	}
	return not + matcher("HeaderRegexp", header, compiled.String()), nil
}

// compile weighs a pattern first, since a count such as {1000} makes a short one large.
func compile(p *parser, pattern string, anyCase bool) (*regexp.Regexp, error) {
	weight := len(pattern)
	for _, count := range repetition.FindAllStringSubmatch(pattern, -1) {
		if times, _ := strconv.Atoi(count[1]); times > 1 && times <= 1000 && weight <= maxPatternWeight {
			weight *= times
		}
	}
	if p.weight+weight > maxPatternWeight || len(matcher("", pattern)) > maxConditionText {
		return nil, errors.New("the pattern is too large, alone or with those before it")
	}
	p.weight += weight
	if anyCase {
		pattern = "(?i)" + pattern
	}
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return nil, fmt.Errorf("the pattern is not one that Go's regular expressions take: %w", err)
	}
	return compiled, nil
}

// matcher never writes two opening braces, which Traefik's file provider would run as a template.
func matcher(name string, args ...string) string {
	var quoted []string
	for _, arg := range args {
		if strconv.CanBackquote(arg) && !strings.Contains(arg, "{{") {
			quoted = append(quoted, "`"+arg+"`")
		} else {
			quoted = append(quoted, strings.ReplaceAll(strconv.Quote(arg), "{{", `{\x7b`))
		}
	}
	return name + "(" + strings.Join(quoted, ", ") + ")"
}

// Either joins two conditions with ||. It leaves out one that is empty.
func Either(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return a + " || " + b
}

func both(a, b string) string {
	if a == "" || b == "" {
		return a + b
	}
	return grouped(a) + " && " + grouped(b)
}

func grouped(condition string) string {
	if strings.Contains(condition, " || ") {
		return "(" + condition + ")"
	}
	return condition
}

func quote(text string) string {
	return fmt.Sprintf("%.80q", text)
}
