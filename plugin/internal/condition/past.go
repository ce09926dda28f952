package condition

// This file judges an exchange that is over, of which a stored entry keeps only a part. A test that
// needs more than that has no answer, so a condition can be sure to have held, sure to have failed, or neither.

import (
	"fmt"
	"net/http"
	"strings"
)

// Past is what is still known of an exchange.
type Past struct {
	// Request has the method, the host and the URL. Of the headers it has only Authorization and
	// Cookie, and of those only the names.
	Request        *http.Request
	CookiesUnknown bool

	Status int
	Header http.Header
	// Altered reports a response header that Header may not have as the backend sent it.
	Altered func(name string) bool
}

// Alternative is one of the parts that a condition joins with ||.
type Alternative struct {
	// Text is equal for two alternatives that make the same tests.
	Text string
	// ByURL says that the method, the host, the URL and the status decide it, which every entry keeps.
	ByURL bool

	start, next int // next is where the condition goes on if this part fails
}

// Alternatives splits a condition, which may be nil. proxies stands for what ClientIP trusts.
func Alternatives(c *Condition, proxies string) []*Alternative {
	var parts []*Alternative
	if c == nil {
		return nil
	}
	if c.start == Yes {
		return []*Alternative{{ByURL: true, start: Yes}}
	}
	for at := c.start; at >= firstStep; at = parts[len(parts)-1].next {
		parts = append(parts, alternativeAt(c, at, proxies))
	}
	return parts
}

// alternativeAt takes steps until all ways that have not led to Yes meet at one place. Steps lead only
// to lower places, so it can take them in falling order.
func alternativeAt(c *Condition, start int, proxies string) *Alternative {
	part := &Alternative{ByURL: true, start: start}
	open := map[int]bool{}
	open[start] = true
	var taken []int
	for at := start; at >= firstStep && (at == start || len(open) > 1); at-- {
		if open[at] {
			taken = append(taken, at)
			open[c.steps[at].passed] = true
			open[c.steps[at].failed] = true
			delete(open, at)
			delete(open, Yes)
		}
	}
	for at := range open {
		part.next = at
	}
	for _, at := range taken {
		s := c.steps[at]
		part.Text += fmt.Sprintf("%s>%s:%s ", textOfTest(s.test), placeIn(part, s.passed), placeIn(part, s.failed))
		if s.test.kind == kindClientIP {
			part.Text += proxies
		}
		part.ByURL = part.ByURL && (s.test.kind < kindClientIP || s.test.kind == kindQuery || s.test.kind == kindStatus)
	}
	return part
}

func placeIn(part *Alternative, at int) string {
	if at == Yes {
		return "yes"
	}
	if at == part.next {
		return "no"
	}
	return fmt.Sprint(part.start - at)
}

// MayHaveHeld reports false only if a part of c is sure to have failed.
func MayHaveHeld(c *Condition, part *Alternative, past *Past) bool {
	return recall(c, part.start, part.next, past, true) == Yes
}

// Recall returns Yes or No where the answer is sure, and else Maybe. A nil condition never holds.
func Recall(c *Condition, past *Past) int {
	if c == nil || recall(c, c.start, No, past, true) == No {
		return No
	}
	if recall(c, c.start, No, past, false) == Yes {
		return Yes
	}
	return Maybe
}

// recall gives each test without an answer the one that suits the condition best, or else worst.
func recall(c *Condition, at, end int, past *Past, favourable bool) int {
	for at >= firstStep && at != end {
		s := c.steps[at]
		passed := favourable != s.negated
		if isKnown(s.test, past) {
			passed = passesExchange(s.test, past.Request, past.Status, past.Header)
		}
		if passed {
			at = s.passed
		} else {
			at = s.failed
		}
	}
	return at
}

func isKnown(t *test, past *Past) bool {
	names := strings.Join(past.Request.Header[t.header], ";")
	switch {
	case t.kind == kindResponseHeader:
		return !past.Altered(t.name)
	case t.header == "Cookie" && past.CookiesUnknown:
		return false
	case t.kind == kindCookie:
		return t.anyValue || names == "" || !strings.Contains(names, t.name)
	case t.header == "Cookie" || t.header == "Authorization":
		return t.anyValue || names == ""
	}
	return t.kind != kindHeader && t.kind != kindClientIP
}

// ReadsClient reports whether a condition, which may be nil, looks at the client's address.
func ReadsClient(c *Condition) bool {
	if c == nil {
		return false
	}
	for _, s := range c.steps[firstStep:] {
		if s.test.kind == kindClientIP {
			return true
		}
	}
	return false
}
