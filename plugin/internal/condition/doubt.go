package condition

import (
	"go/ast"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// Guess says where a doubtful matcher also matches what it was probably meant to.
type Guess int

// The ways to guess.
const (
	GuessNever  Guess = 0
	GuessToHold Guess = 1 // where that makes the condition hold more often
	GuessToFail Guess = 2
	GuessAlways Guess = 3
)

func (g Guess) applies(negated bool) bool {
	return g == GuessAlways || (g == GuessToHold && !negated) || (g == GuessToFail && negated)
}

// doubt is a matcher that compiles, but matches nothing that its author can have had in mind.
type doubt struct {
	message string
	guess   string // a condition; empty if there is none
}

var (
	pathPatternSign = regexp.MustCompile(`[{^|\\(\[?]|\.[*+]|\$$|[,\s]/`)
	pathEscape      = regexp.MustCompile(`%[0-9a-fA-F]{2}`)
	unrootedPattern = regexp.MustCompile(`^(?:\(\?i\))?\^(\w\w[^|]*)$`)
	namedGroupOfV2  = regexp.MustCompile(`\{[A-Za-z]\w*(?::|\})`)
	starredValue    = regexp.MustCompile(`^\*|\*$`)
	headerWithStars = regexp.MustCompile(`(?i)^(?:accept|if-|sec-)`)
)

func (c *compiler) noted(node ast.Expr, d *doubt) *doubt {
	if d != nil {
		c.result.doubts = append(c.result.doubts, c.errorAt(node.Pos(), d.message).Error())
	}
	return d
}

func written(name string, arguments ...string) string {
	var quoted []string
	for _, argument := range arguments {
		if strconv.CanBackquote(argument) {
			quoted = append(quoted, "`"+argument+"`")
		} else {
			quoted = append(quoted, strconv.Quote(argument))
		}
	}
	return name + "(" + strings.Join(quoted, ", ") + ")"
}

func suggest(cause, guess string) *doubt {
	return &doubt{message: cause + "; write " + guess, guess: guess}
}

func doubtOfValue(m *matcher, value string) *doubt {
	switch {
	case m.kind == kindMethod && strings.ContainsAny(value, "*|"):
		return &doubt{message: "no request has this method; list each, as in Method(`GET`, `HEAD`)"}
	case m.regexp:
		return doubtOfPattern(m, value)
	case m.kind == kindPath || m.kind == kindPathPrefix:
		return doubtOfPath(m, value)
	}
	return nil
}

func doubtOfPattern(m *matcher, value string) *doubt {
	if bare := spelling.Unquoted(value); bare != value {
		return suggest("the inner quotes are part of the expression", written(m.name, bare))
	}
	if namedGroupOfV2.MatchString(strings.NewReplacer(`\p{`, "", `\P{`, "", `\x{`, "", `\{`, "").Replace(value)) {
		return &doubt{message: "{name:...} is the syntax of Traefik 2, and matches only braces; write a plain regular expression"}
	}
	if match := unrootedPattern.FindStringSubmatch(value); match != nil && m.kind == kindPath {
		return suggest("every path starts with /", written(m.name, strings.Replace(value, "^", "^/", 1)))
	}
	return nil
}

func doubtOfPath(m *matcher, path string) *doubt {
	if bare := spelling.Unquoted(strings.TrimSpace(path)); bare != path && !strings.HasSuffix(path, "'") {
		return suggest("the space or quote at its end is part of the path", written(m.name, bare))
	}
	if sign := pathPatternSign.FindStringIndex(path); sign != nil && !isPlainBracket(path) {
		return doubtOfSign(m, path, sign[0])
	}
	if stem := strings.TrimRight(path, "*"); strings.Contains(stem, "*") {
		return suggest("* is no wildcard in "+m.name, written("PathRegexp", "^"+wildcard(path)))
	} else if stem != path {
		return suggest("* is no wildcard in "+m.name, written("PathPrefix", stem))
	}
	if plain, err := url.PathUnescape(path); err == nil && pathEscape.MatchString(path) {
		return suggest("the path is compared after its escapes are decoded", written(m.name, plain))
	}
	return nil
}

// Real paths have brackets, as in /wiki/Go_(game).
var plainBrackets = regexp.MustCompile(`\([\pL\pN_ ]*\)|\[[\pL\pN_.]*\]`)

func isPlainBracket(path string) bool {
	return !pathPatternSign.MatchString(plainBrackets.ReplaceAllString(path, ""))
}

func doubtOfSign(m *matcher, path string, at int) *doubt {
	stem, _, _ := strings.Cut(path[:at], "*")
	d := &doubt{message: m.name + " takes one plain path; use PathRegexp for a pattern, and an argument for each path"}
	if path[at] == '?' {
		d.message = "the query is not part of the path; add && Query(`name`, `value`)"
	}
	if !strings.ContainsAny(path, "|, ") {
		d.guess = written("PathPrefix", stem)
	}
	return d
}

func wildcard(text string) string {
	return strings.ReplaceAll(regexp.QuoteMeta(text), `\*`, ".*")
}

// doubtOfNamed takes arguments that have compiled.
func (c *compiler) doubtOfNamed(m *matcher, arguments []ast.Expr) *doubt {
	name, _ := c.argument(arguments[0])
	if d := doubtOfName(m, name); d != nil || len(arguments) == 1 {
		return c.noted(arguments[0], d)
	}
	value, _ := c.argument(arguments[1])
	if bare := spelling.Unquoted(value); bare != value && !strings.Contains(value, `"`) && !m.regexp {
		return c.noted(arguments[1], suggest("the inner quotes are part of the value", written(m.name, name, bare)))
	}
	starsAreLiteral := m.kind == kindResponseHeader && value == "*" || m.kind == kindHeader && headerWithStars.MatchString(name)
	if m.regexp || starsAreLiteral || !starredValue.MatchString(value) {
		return nil
	}
	guess := written(m.name+"Regexp", name, "^"+wildcard(strings.ReplaceAll(value, ".*", "*"))+"$")
	return c.noted(arguments[1], suggest("* is no wildcard in a value", guess))
}

func doubtOfName(m *matcher, name string) *doubt {
	plain := strings.TrimSuffix(m.name, "Regexp")
	if m.kind == kindHeader || m.kind == kindResponseHeader {
		if strings.ContainsAny(name, "*|^$'") {
			return &doubt{message: "a header's name is compared as it is; write one " + plain + " for each, joined by ||"}
		}
		return nil
	}
	if before, value, found := strings.Cut(name, "="); found {
		return suggest("a value goes in a second argument", written(plain, strings.TrimLeft(before, "?&"), value))
	}
	cause, meant := spelling.DoubtName(name)
	if cause == "" {
		return nil
	}
	var guesses []string
	for _, each := range meant {
		guesses = append(guesses, written(plain, each))
	}
	if guesses == nil {
		return &doubt{message: cause + "; write the name, with * for any text", guess: written(plain, "*")}
	}
	return suggest(cause, strings.Join(guesses, " || "))
}
