package check

import (
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// This file answers questions about all the requests that a condition matches.

// maxSteps bounds the comparison of two conditions, whose ways can double with each test.
const maxSteps = 100000

// canHold reports whether a condition can come to Yes, if each test has the outcome that judge gives
// it: Yes, No, or Maybe for either.
func canHold(c *condition.Condition, judge func(b *condition.Branch) int) bool {
	branches, start := condition.Outline(c)
	reached := map[int]bool{start: true}
	// A branch leads only to earlier places.
	for at := start; at > condition.Yes; at-- {
		if !reached[at] {
			continue
		}
		b := &branches[at]
		outcome := judge(b)
		reached[b.Passed] = reached[b.Passed] || outcome != condition.No
		reached[b.Failed] = reached[b.Failed] || outcome != condition.Yes
	}
	return reached[condition.Yes]
}

func outcomeOf(passes bool) int {
	if passes {
		return condition.Yes
	}
	return condition.No
}

func isPathTest(b *condition.Branch) bool {
	return b.Matcher == "Path" || b.Matcher == "PathPrefix"
}

func takesPath(b *condition.Branch, path string) bool {
	if b.Pattern != nil {
		return b.Pattern.MatchString(path)
	}
	return path == b.Value || (b.Matcher == "PathPrefix" && strings.HasPrefix(path, b.Value))
}

// matchesAllPaths reports whether a condition takes a path that its author cannot have had in mind,
// with no cookie, header or parameter to narrow it.
func matchesAllPaths(c *condition.Condition) bool {
	return canHold(c, func(b *condition.Branch) int {
		if isPathTest(b) {
			return outcomeOf(takesPath(b, "/q7z/page-4/"))
		}
		if b.Matcher == "Host" || b.Matcher == "Method" || b.Matcher == "ClientIP" || b.Matcher == "Status" {
			return condition.Maybe
		}
		return condition.No
	})
}

// letsAnybodyWrite reports whether a condition takes a write from a client that has no listed address and knows no secret.
func letsAnybodyWrite(c *condition.Condition) bool {
	return canHold(c, func(b *condition.Branch) int {
		switch b.Matcher {
		case "ClientIP":
			return condition.No
		case "Header", "Cookie", "Query":
			if !b.Any {
				return condition.No
			}
		case "Method":
			if b.Value == "GET" || b.Value == "HEAD" {
				return condition.No
			}
		}
		return condition.Maybe
	})
}

// fact is the outcome of one test on the way through a condition.
type fact struct {
	branch *condition.Branch
	passed bool
}

// comparison looks for a request that the first condition takes and the second does not.
type comparison struct {
	first, second []condition.Branch
	secondStart   int
	steps         int
}

// implies reports whether wide holds wherever narrow does. Where that is not plain to see, it says no.
func implies(narrow, wide *condition.Condition) bool {
	first, start := condition.Outline(narrow)
	second, secondStart := condition.Outline(wide)
	c := &comparison{first: first, second: second, secondStart: secondStart}
	// Every path starts with a slash.
	given := []fact{{branch: &condition.Branch{Matcher: "PathPrefix", Value: "/"}, passed: true}}
	return !c.differs(false, start, given)
}

func (c *comparison) differs(inSecond bool, at int, facts []fact) bool {
	if c.steps++; c.steps > maxSteps {
		return true
	}
	if at == condition.No {
		return inSecond
	}
	if at == condition.Yes {
		return !inSecond && c.differs(true, c.secondStart, facts)
	}
	branches := c.first
	if inSecond {
		branches = c.second
	}
	b := &branches[at]
	outcome := deduce(b, facts)
	if outcome != condition.No && c.differs(inSecond, b.Passed, append(facts, fact{branch: b, passed: true})) {
		return true
	}
	return outcome != condition.Yes && c.differs(inSecond, b.Failed, append(facts, fact{branch: b}))
}

// deduce returns the outcome of a test if the facts decide it, and else Maybe.
func deduce(b *condition.Branch, facts []fact) int {
	for _, f := range facts {
		known := f.branch
		if known.ID == b.ID {
			return outcomeOf(f.passed)
		}
		if !f.passed || !isPathTest(known) || !isPathTest(b) || known.Pattern != nil {
			continue
		}
		if known.Matcher == "Path" {
			return outcomeOf(takesPath(b, known.Value))
		}
		if b.Matcher == "PathPrefix" && takesPath(b, known.Value) {
			return condition.Yes
		}
		if b.Pattern == nil && !strings.HasPrefix(b.Value, known.Value) {
			return condition.No
		}
	}
	return condition.Maybe
}
