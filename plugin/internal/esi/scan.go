package esi

import (
	"bytes"
	"html"
	"regexp"
	"strings"
)

// Limits on one body. They bound the time that parsing takes.
const (
	maxTags       = 10000
	maxInlines    = 1000
	maxUnreadable = 64
	maxNesting    = 32
	maxTagLength  = 64 << 10
)

// brokenInlineTag takes the place of an inline block without an end, so that the stored body fails too.
const brokenInlineTag = "<esi:broken-inline/>"

const (
	hiddenOpener = "<!--esi"
	hiddenCloser = "-->"
)

var (
	inlineOpeners = []string{"<esi:inline", "</esi:inline", "<esi_inline", "</esi_inline"}
	tagOpeners    = []string{"<esi:", "</esi:", "<esi_", "</esi_", hiddenOpener}

	tagPattern       = regexp.MustCompile(`^</?esi[:_]([a-zA-Z-]+)((?:[\s/](?:[^<>"']|"[^"]*"|'[^']*')*)?)>`)
	attributePattern = regexp.MustCompile(`([\w:-]+)\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s"']+))`)
	// Only complete entities: html.UnescapeString alone would turn "&copy=1" in a query into a sign.
	entityPattern = regexp.MustCompile(`&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|amp|lt|gt|quot|apos);`)
)

// scanner finds the next of several strings, moving only forward. It remembers where each comes next,
// so it searches the body once for each.
type scanner struct {
	body    []byte
	needles []string
	next    []int // -1: not searched yet; len(body): there is no more
	found   string
}

func newScanner(body []byte, needles []string) *scanner {
	s := &scanner{body: body, needles: needles, next: make([]int, len(needles))}
	for i := range s.next {
		s.next[i] = -1
	}
	return s
}

// find returns the position of the first needle at or after from and sets s.found, or returns -1.
func (s *scanner) find(from int) int {
	first := len(s.body)
	for i, needle := range s.needles {
		if s.next[i] < from {
			s.next[i] = len(s.body)
			if offset := bytes.Index(s.body[from:], []byte(needle)); offset >= 0 {
				s.next[i] = from + offset
			}
		}
		if s.next[i] < first {
			first = s.next[i]
			s.found = needle
		}
	}
	if first == len(s.body) {
		return -1
	}
	return first
}

type tag struct {
	name       string
	rest       string // what follows the name, without a final slash
	start, end int
	closing    bool // </esi:name>
	empty      bool // <esi:name/>
}

// tag reads the tag that starts here, or returns nil if it is unreadable.
func (s *scanner) tag(start int) *tag {
	window := s.body[start:]
	if len(window) > maxTagLength {
		window = window[:maxTagLength]
	}
	match := tagPattern.FindSubmatch(window)
	if match == nil {
		return nil
	}
	t := &tag{name: string(match[1]), start: start, end: start + len(match[0])}
	t.closing = window[1] == '/'
	t.empty = bytes.HasSuffix(match[2], []byte("/"))
	t.rest = strings.TrimSuffix(string(match[2]), "/")
	return t
}

// closer returns the tag that ends an inline block, or nil.
func (s *scanner) closer(opening *tag) *tag {
	last := opening
	depth := 1
	for count := 0; depth > 0; count++ {
		start := s.find(last.end)
		if start < 0 || count > maxNesting {
			return nil
		}
		last = s.tag(start)
		if last == nil {
			return nil
		}
		if last.closing {
			depth--
		} else if !last.empty {
			depth++
		}
	}
	return last
}

func (t *tag) attributes() map[string]string {
	values := map[string]string{}
	for _, match := range attributePattern.FindAllStringSubmatch(t.rest, -1) {
		value := match[2] + match[3] + match[4]
		values[strings.ToLower(match[1])] = entityPattern.ReplaceAllStringFunc(value, html.UnescapeString)
	}
	return values
}
