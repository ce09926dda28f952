package purge

import (
	"fmt"
	"regexp"
	"regexp/syntax"
	"strings"
)

// What a ban looks at. A ban's value has one line "FIELD ~ EXPRESSION" for each, and all must match.
const (
	BanURL  = "url"  // path and query
	BanHost = "host" // with the port, if the request had one
	BanTags = "tags" // joined by commas
	BanType = "type" // the Content-Type
)

const (
	maxBanLength = 16 << 10
	maxBanSize   = 32 << 10 // instructions, with repetitions written out

	// Matching takes at most a step for each instruction and byte. A text that could take more than
	// this counts as a match, because the caller may hold a lock, and too wide a purge is still right.
	maxTextSteps = 1 << 22
)

type banTest struct {
	pattern *regexp.Regexp
	size    int64
}

// BanLine returns one line of a ban's value.
func BanLine(field, expression string) string {
	return field + " ~ " + expression
}

func compileBan(value string) (map[string]*banTest, error) {
	if len(value) > maxBanLength {
		return nil, fmt.Errorf("the pattern has %d bytes; the limit is %d", len(value), maxBanLength)
	}
	tests := map[string]*banTest{}
	for _, line := range strings.Split(value, "\n") {
		field, expression, found := strings.Cut(line, " ~ ")
		known := field == BanURL || field == BanHost || field == BanTags || field == BanType
		if !found || !known || tests[field] != nil {
			return nil, fmt.Errorf("%.80q is not a test of url, host, tags or type, or repeats one", line)
		}
		test, err := compileBanTest(expression)
		if err != nil {
			return nil, fmt.Errorf("pattern %.80q: %w", expression, err)
		}
		tests[field] = test
	}
	return tests, nil
}

func compileBanTest(expression string) (*banTest, error) {
	tree, err := syntax.Parse(expression, syntax.Perl)
	if err != nil {
		return nil, fmt.Errorf("%.160s (the syntax is RE2, which has no look-around or back-reference)", err.Error())
	}
	size := sizeOf(tree)
	if size > maxBanSize {
		return nil, fmt.Errorf("its repetitions come to %d parts; the limit is %d", size, maxBanSize)
	}
	pattern, err := regexp.Compile(expression)
	return &banTest{pattern: pattern, size: size}, err
}

// sizeOf estimates the compiled size without compiling, which is itself the dear part of a huge one.
func sizeOf(tree *syntax.Regexp) int64 {
	size := int64(1)
	if tree.Op == syntax.OpLiteral {
		size = int64(len(tree.Rune))
	}
	for _, sub := range tree.Sub {
		size += sizeOf(sub)
	}
	if tree.Op != syntax.OpRepeat {
		return size
	}
	if tree.Max > 0 {
		return size * int64(tree.Max)
	}
	return size * int64(tree.Min+1)
}

// Scan is one pass of a compiled ban over many entries. Once its steps are spent, every entry in
// the selector's scope matches.
type Scan struct {
	selector *Selector
	steps    int64
}

// NewScan starts a pass that may take so many steps.
func NewScan(ban *Selector, steps int64) *Scan {
	return &Scan{selector: ban, steps: steps}
}

// Reaches judges a subject by all but its tags and type, which the agent has only on disk.
func (c *Scan) Reaches(subject *Subject) bool {
	s := c.selector
	return s.covers(subject) && (s.Scope != ScopePublic || subject.Client == "") &&
		(subject.Host == AnyHost || c.passes(BanHost, subject.Host)) && c.passesAnyName(subject)
}

func (c *Scan) passesAnyName(subject *Subject) bool {
	if c.passesName(subject.URL) {
		return true
	}
	for _, alias := range subject.Aliases {
		if c.passesName(alias) {
			return true
		}
	}
	return false
}

func (c *Scan) passesName(name string) bool {
	return c.passes(BanURL, name) || (strings.Contains(name, "%") && c.passes(BanURL, plain(name)))
}

// WantsDetail reports whether Confirms could still spare an entry, and charges the cost of finding out.
func (c *Scan) WantsDetail(steps int64) bool {
	if c.selector.ban[BanTags] == nil && c.selector.ban[BanType] == nil {
		return false
	}
	c.steps -= steps
	return c.steps > 0
}

// Confirms judges the rest. An entry without tags escapes a pattern of tags, but an unknown type matches.
func (c *Scan) Confirms(tags []string, contentType string) bool {
	if contentType != "" && !c.passes(BanType, contentType) {
		return false
	}
	if c.selector.ban[BanTags] == nil {
		return true
	}
	joined := strings.ReplaceAll(","+strings.Join(tags, ","), ","+PublicPrefix, ",")
	return len(tags) > 0 && c.passes(BanTags, joined[1:])
}

func (c *Scan) passes(field, text string) bool {
	test := c.selector.ban[field]
	if test == nil {
		return true
	}
	steps := test.size * int64(len(text))
	if steps > maxTextSteps {
		return true
	}
	c.steps -= steps
	return c.steps < 0 || test.pattern.MatchString(text)
}

func matchesBan(s *Selector, subject *Subject) bool {
	scan := NewScan(s, 3*maxTextSteps)
	return scan.Reaches(subject) && scan.Confirms(subject.Tags, "")
}
