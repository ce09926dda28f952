package condition

import (
	"fmt"
	"regexp"
)

// Branch is one step of a condition, for a program that reasons about conditions and has no request.
type Branch struct {
	Matcher string // without the ending Regexp, such as Path or Header
	Value   string
	Pattern *regexp.Regexp // nil unless it stands in for Value
	// Any is set for a test that a header, cookie or parameter passes whatever its value.
	Any bool
	// ID is equal for two branches that make the same test.
	ID string

	Passed, Failed int // No, Yes, or the place of another branch
}

// Outline returns a condition's branches and the place of the first. A nil condition always holds.
func Outline(c *Condition) ([]Branch, int) {
	if c == nil {
		return nil, Yes
	}
	branches := make([]Branch, len(c.steps))
	for at := firstStep; at < len(c.steps); at++ {
		s := c.steps[at]
		t := s.test
		branches[at] = Branch{
			Matcher: matcherOf(t.kind), Value: t.value, Pattern: t.pattern, Any: t.anyValue, Passed: s.passed, Failed: s.failed,
			ID: fmt.Sprintf("%d %q %q %v %v %t %d %d %v", t.kind, t.name, t.value, t.pairs, t.pattern, t.anyValue, t.lowStatus, t.highStatus, t.network),
		}
	}
	return branches, c.start
}

func matcherOf(kind int) string {
	for i := range matchers {
		if matchers[i].kind == kind && !matchers[i].regexp {
			return matchers[i].name
		}
	}
	return ""
}
