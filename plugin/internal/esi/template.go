// Package esi parses Edge Side Includes and assembles pages from them.
//
// It works on bytes, not on an HTML tree, because tags turn up inside attributes, scripts and JSON.
// A body is parsed once; the Template is then shared by every request and never changes.
package esi

import (
	"bytes"
	"sync"
)

// What a node stands for.
const (
	kindText      = iota // data
	kindVariable         // variable
	kindInclude          // include, if test holds
	kindChoose           // the first of children whose test holds
	kindBranch           // children; esi:when has a test, esi:otherwise has none
	kindTry              // children, or else fallback
	kindMalformed        // the template cannot be assembled; problem says why
)

type node struct {
	kind     int
	data     []byte
	variable *variable
	include  *include
	test     *expression
	children int // an index into the tree's lists, as is fallback
	fallback int
	problem  string

	deflateOnce sync.Once
	deflated    []byte // data as deflate blocks, made for the first client that takes gzip
}

// tree is parsed markup. Nodes name their children by number, since the interpreter mishandles recursive types.
type tree struct {
	root  []*node
	lists [][]*node
}

// Template is a parsed body.
type Template struct {
	tree    *tree
	inlines []*inline
	stored  []byte
	flat    *flat // nil unless Join can take it
}

// Parse reads a body, which it keeps and the caller must not change. It accepts any bytes:
// markup that cannot be read is left out, and a template that would lose content fails when assembled.
func Parse(body []byte) *Template {
	t := &Template{}
	t.cutInlines(body)
	t.tree = parseTree(t.stored, &tally{})
	if len(t.inlines) == 0 {
		t.flat = flatOf(t.tree.root)
	}
	return t
}

// Stored returns the body without its esi:inline blocks, which hold one visitor's data.
// Parsing it gives the template that may be shared.
func (t *Template) Stored() []byte {
	return t.stored
}

// cutInlines runs before the parser and ignores context, so that no arrangement of other tags,
// sound or broken, can keep an inline block in the stored body.
func (t *Template) cutInlines(body []byte) {
	s := newScanner(body, inlineOpeners)
	start := s.find(0)
	if start < 0 {
		t.stored = body
		return
	}
	kept := make([]byte, 0, len(body))
	seen := &tally{}
	from := 0
	for ; start >= 0; start = s.find(from) {
		kept = append(kept, body[from:start]...)
		from = t.readInline(s, start, seen)
		if from < 0 {
			// Where the visitor's data ends is unknown, so none of the rest may be kept.
			kept = append(kept, []byte(brokenInlineTag)...)
			from = len(body)
		} else if len(kept) > 0 && kept[len(kept)-1] != '>' && kept[len(kept)-1] != '\n' {
			// The text on both sides must not join into a new tag.
			kept = append(kept, []byte("<esi:comment/>")...)
		}
	}
	t.stored = append(kept, body[from:]...)
}

// readInline records the block that starts here and returns its end, or -1 if it has none.
func (t *Template) readInline(s *scanner, start int, seen *tally) int {
	opening := s.tag(start)
	if opening == nil || opening.closing || len(t.inlines) >= maxInlines {
		return -1
	}
	if opening.name != "inline" {
		return opening.end
	}
	last := opening
	if !opening.empty {
		last = s.closer(opening)
	}
	if last == nil {
		return -1
	}
	attributes := opening.attributes()
	block := &inline{name: parseLocation(attributes["name"]), tree: &tree{}, control: attributes["cache-control"], tags: attributes["cache-tag"]}
	if !opening.empty {
		block.body = s.body[opening.end:last.start]
		block.tree = parseTree(block.body, seen)
	}
	t.inlines = append(t.inlines, block)
	return last.end
}

// hasMarkup spares the parser its set-up for the many inline blocks that are plain text.
func hasMarkup(body []byte) bool {
	return bytes.Contains(body, []byte("esi"))
}
