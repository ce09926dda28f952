// Package condition compiles and evaluates conditions written in Traefik's rule syntax.
//
// Conditions run on the hit path, where each interpreted call counts. So the operators leave no
// trace at run time: a condition is a list of steps, each a test that says where to go on.
package condition

import (
	"net/http"
	"strings"
)

// Answers of Request.
const (
	No    = 0
	Yes   = 1
	Maybe = 2 // it depends on the response
)

// The places No and Yes of a list of steps are empty: to go there is to end with that answer.
const firstStep = 2

// Condition is a compiled condition. It is safe for concurrent use.
type Condition struct {
	steps        []*step
	start        int
	usesResponse bool
	headers      []string
	doubts       []string
}

type step struct {
	test    *test
	passed  int
	failed  int
	negated bool // under an odd number of "!", so that failing helps the condition hold
}

// Request evaluates as much as the request alone decides.
func Request(c *Condition, req *http.Request) int {
	if c.usesResponse {
		return forecast(c, req)
	}
	at := c.start
	for at >= firstStep {
		s := c.steps[at]
		t := s.test
		// Most tests fail, and most of those can be seen to without a call.
		if (t.header != "" && len(req.Header[t.header]) == 0) ||
			(t.kind == kindQuery && req.URL.RawQuery == "") ||
			(t.kind == kindPathPrefix && !strings.HasPrefix(req.URL.Path, t.value)) {
			at = s.failed
		} else if t.kind == kindPathPrefix || passes(t, req) {
			at = s.passed
		} else {
			at = s.failed
		}
	}
	return at
}

// Response evaluates the whole condition.
func (c *Condition) Response(req *http.Request, status int, header http.Header) bool {
	at := c.start
	for at >= firstStep {
		s := c.steps[at]
		if passesExchange(s.test, req, status, header) {
			at = s.passed
		} else {
			at = s.failed
		}
	}
	return at == Yes
}

// Headers returns the canonical names of the request headers that alone decide the condition,
// or nil if anything else counts.
func (c *Condition) Headers() []string {
	return c.headers
}

// Doubts describes the arguments that cannot mean what was typed, each with its place and its cure.
func (c *Condition) Doubts() []string {
	return c.doubts
}

// forecast tries the response that suits the condition best, then the one that suits it worst.
func forecast(c *Condition, req *http.Request) int {
	if assume(c, req, true) == No {
		return No
	}
	if assume(c, req, false) == Yes {
		return Yes
	}
	return Maybe
}

func assume(c *Condition, req *http.Request, favourable bool) int {
	at := c.start
	for at >= firstStep {
		s := c.steps[at]
		passed := favourable != s.negated
		if s.test.kind < firstResponseKind {
			passed = passes(s.test, req)
		}
		if passed {
			at = s.passed
		} else {
			at = s.failed
		}
	}
	return at
}

// Combine returns the condition "when, and not unless". A nil part is left out, and two give nil.
func Combine(when, unless *Condition) *Condition {
	if unless == nil {
		return when
	}
	c := newCondition()
	start := c.include(unless, No, Yes, true)
	if when != nil {
		start = c.include(when, start, No, false)
	}
	return c.startingAt(start)
}

func newCondition() *Condition {
	return &Condition{steps: make([]*step, firstStep)}
}

// add returns the place of a new step. Steps are added last first, so each leads to earlier places.
func (c *Condition) add(t *test, passed, failed int, negated bool) int {
	c.steps = append(c.steps, &step{test: t, passed: passed, failed: failed, negated: negated})
	return len(c.steps) - 1
}

// include copies the steps of other, with yes and no for its answers, and returns their start.
func (c *Condition) include(other *Condition, yes, no int, negate bool) int {
	places := []int{no, yes}
	for _, s := range other.steps[firstStep:] {
		places = append(places, c.add(s.test, places[s.passed], places[s.failed], s.negated != negate))
	}
	return places[other.start]
}

// startingAt completes a condition, and notes what its tests look at.
func (c *Condition) startingAt(start int) *Condition {
	c.start = start
	named := map[string]bool{}
	for at := len(c.steps) - 1; at >= firstStep; at-- {
		t := c.steps[at].test
		c.usesResponse = c.usesResponse || t.kind >= firstResponseKind
		if !named[t.header] {
			named[t.header] = true
			c.headers = append(c.headers, t.header)
		}
	}
	if named[""] {
		c.headers = nil
	}
	return c
}
