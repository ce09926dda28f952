// Package condition compiles and evaluates conditions written in Traefik's rule syntax.
//
// Conditions run on the hit path, where each interpreted call counts. So the operators leave no
// trace at run time: a condition is a graph of tests, each of which names the test that follows it.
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

// Condition is a compiled condition. It is safe for concurrent use.
type Condition struct {
	first        *step
	usesResponse bool
	headers      []string
}

// step runs one test. A step without a test ends the evaluation with its verdict.
type step struct {
	test    *test
	passed  *step
	failed  *step
	negated bool // under an odd number of "!", so that failing helps the condition hold
	verdict int
}

// Request evaluates as much as the request alone decides.
func (c *Condition) Request(req *http.Request) int {
	if c.usesResponse {
		return c.forecast(req)
	}
	at := c.first
	for at.test != nil {
		t := at.test
		// Most tests fail, and most of those can be seen to without a call.
		if (t.header != "" && len(req.Header[t.header]) == 0) ||
			(t.kind == kindQuery && req.URL.RawQuery == "") ||
			(t.kind == kindPathPrefix && !strings.HasPrefix(req.URL.Path, t.value)) {
			at = at.failed
		} else if t.kind == kindPathPrefix || t.request(req) {
			at = at.passed
		} else {
			at = at.failed
		}
	}
	return at.verdict
}

// Response evaluates the whole condition.
func (c *Condition) Response(req *http.Request, status int, header http.Header) bool {
	at := c.first
	for at.test != nil {
		if at.test.exchange(req, status, header) {
			at = at.passed
		} else {
			at = at.failed
		}
	}
	return at.verdict == Yes
}

// Headers returns the canonical names of the request headers that alone decide the condition,
// or nil if anything else counts.
func (c *Condition) Headers() []string {
	return c.headers
}

// UsesResponse reports whether Request can answer Maybe.
func (c *Condition) UsesResponse() bool {
	return c.usesResponse
}

// forecast tries the response that suits the condition best, then the one that suits it worst.
func (c *Condition) forecast(req *http.Request) int {
	if c.assume(req, true) == No {
		return No
	}
	if c.assume(req, false) == Yes {
		return Yes
	}
	return Maybe
}

func (c *Condition) assume(req *http.Request, favourable bool) int {
	at := c.first
	for at.test != nil {
		passed := favourable != at.negated
		if at.test.kind < firstResponseKind {
			passed = at.test.request(req)
		}
		if passed {
			at = at.passed
		} else {
			at = at.failed
		}
	}
	return at.verdict
}

// Combine returns the condition "when, and not unless". A nil part is left out, and two give nil.
func Combine(when, unless *Condition) *Condition {
	if unless == nil {
		return when
	}
	yes := &step{verdict: Yes}
	no := &step{verdict: No}
	first := graft(unless.first, no, yes, true, map[*step]*step{})
	if when != nil {
		first = graft(when.first, first, no, false, map[*step]*step{})
	}
	return describe(first)
}

// graft copies a graph, with yes and no in place of its two ends.
func graft(from, yes, no *step, negate bool, copies map[*step]*step) *step {
	if from.test == nil {
		if from.verdict == Yes {
			return yes
		}
		return no
	}
	if copies[from] == nil {
		copied := &step{test: from.test, negated: from.negated != negate}
		copied.passed = graft(from.passed, yes, no, negate, copies)
		copied.failed = graft(from.failed, yes, no, negate, copies)
		copies[from] = copied
	}
	return copies[from]
}

// describe notes what the tests of a graph look at.
func describe(first *step) *Condition {
	c := &Condition{first: first}
	headersAlone := true
	named := map[string]bool{}
	seen := map[*step]bool{}
	pending := []*step{first}
	for len(pending) > 0 {
		at := pending[0]
		pending = pending[1:]
		if at.test == nil || seen[at] {
			continue
		}
		seen[at] = true
		pending = append(pending, at.passed, at.failed)
		if at.test.kind >= firstResponseKind {
			c.usesResponse = true
		}
		name := at.test.header
		if name == "" {
			headersAlone = false
		} else if !named[name] {
			named[name] = true
			c.headers = append(c.headers, name)
		}
	}
	if !headersAlone {
		c.headers = nil
	}
	return c
}
