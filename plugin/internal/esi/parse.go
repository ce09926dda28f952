package esi

import (
	"bytes"
	"fmt"
	"strings"
)

// include is an esi:include tag.
type include struct {
	src      *location
	alt      *location // nil: none
	control  string    // LiteSpeed's cache-control attribute
	private  bool      // control says that the fragment belongs to a session
	optional bool      // onerror="continue"
}

// element is a tag that is still open, with the nodes read inside it so far.
type element struct {
	name     string
	test     *expression
	nodes    []*node
	fallback []*node
}

// tally counts markup against the limits. All inline blocks of a body share one.
type tally struct {
	tags       int
	unreadable int
}

type parser struct {
	scanner   *scanner
	position  int
	open      []*element // the root comes first
	lists     [][]*node
	hiddenEnd int // where the current <!--esi ends, or -1
	seen      *tally
	problem   string
}

func parseTree(body []byte, seen *tally) *tree {
	if !hasMarkup(body) {
		return &tree{root: []*node{{kind: kindText, data: body}}}
	}
	p := &parser{scanner: newScanner(body, tagOpeners), open: []*element{{}}, hiddenEnd: -1, seen: seen}
	for p.position < len(body) && p.problem == "" {
		p.step()
	}
	if p.problem == "" && p.inside("remove") {
		p.problem = "esi:remove has no end tag"
	}
	if p.problem != "" {
		return &tree{root: []*node{{kind: kindMalformed, problem: p.problem}}}
	}
	p.closeDownTo(1)
	return &tree{root: p.open[0].nodes, lists: p.lists}
}

// step reads text up to the next piece of markup, and that piece.
func (p *parser) step() {
	start := p.scanner.find(p.position)
	if p.hiddenEnd >= 0 && p.hiddenEnd < p.position {
		p.findHiddenEnd() // the "-->" was inside a tag
	}
	if p.hiddenEnd >= 0 && (start < 0 || p.hiddenEnd < start) {
		p.text(p.hiddenEnd)
		p.position += len(hiddenCloser)
		p.hiddenEnd = -1
		return
	}
	if start < 0 {
		p.text(len(p.scanner.body))
		return
	}
	p.text(start)
	p.count()
	if p.scanner.found == hiddenOpener {
		p.hidden()
	} else {
		p.tag()
	}
}

func (p *parser) count() {
	p.seen.tags++
	if p.seen.tags > maxTags {
		p.problem = fmt.Sprintf("more than %d ESI tags and variables", maxTags)
	}
}

// hidden reads "<!--esi", unless it only begins a longer word.
func (p *parser) hidden() {
	end := p.position + len(hiddenOpener)
	body := p.scanner.body
	if end < len(body) && strings.IndexByte(" \t\r\n<-$", body[end]) < 0 {
		p.text(end)
		return
	}
	p.position = end
	if p.hiddenEnd < 0 {
		p.findHiddenEnd()
	}
}

func (p *parser) findHiddenEnd() {
	p.hiddenEnd = len(p.scanner.body)
	if offset := bytes.Index(p.scanner.body[p.position:], []byte(hiddenCloser)); offset >= 0 {
		p.hiddenEnd = p.position + offset
	}
}

func (p *parser) tag() {
	t := p.scanner.tag(p.position)
	if t == nil {
		// It may be a visitor's words in a script, which must not take the page down.
		p.position += len(p.scanner.found)
		p.seen.unreadable++
		if p.seen.unreadable > maxUnreadable {
			p.problem = fmt.Sprintf("more than %d unreadable ESI tags", maxUnreadable)
		}
		return
	}
	p.position = t.end
	if t.closing {
		p.end(t.name)
		return
	}
	switch t.name {
	case "include":
		p.include(t.attributes())
	case "choose", "when", "otherwise", "try", "attempt", "except", "vars", "remove":
		p.begin(t)
	case "broken-inline":
		p.problem = fmt.Sprintf("an esi:inline block is unreadable or has no end tag, or there are more than %d", maxInlines)
	}
}

func (p *parser) include(attributes map[string]string) {
	control := strings.ToLower(attributes["cache-control"])
	i := &include{src: parseLocation(attributes["src"]), control: control}
	i.private = strings.Contains(control, "private")
	i.optional = strings.EqualFold(attributes["onerror"], "continue")
	if attributes["alt"] != "" {
		i.alt = parseLocation(attributes["alt"])
	}
	n := &node{kind: kindInclude, include: i}
	if attributes["test"] != "" {
		n.test = parseExpression(attributes["test"])
	}
	p.add(n)
}

func (p *parser) begin(t *tag) {
	if len(p.open) > maxNesting {
		p.problem = fmt.Sprintf("ESI tags are nested more than %d deep", maxNesting)
		return
	}
	e := &element{name: t.name}
	if t.name == "when" {
		e.test = parseExpression(t.attributes()["test"])
	}
	p.open = append(p.open, e)
	if t.empty {
		p.end(t.name)
	}
}

// end closes the innermost element of this name and any left open inside it. A stray end tag does nothing.
func (p *parser) end(name string) {
	for i := len(p.open) - 1; i > 0; i-- {
		if p.open[i].name == name {
			p.closeDownTo(i)
			return
		}
	}
}

func (p *parser) closeDownTo(size int) {
	for len(p.open) > size {
		e := p.open[len(p.open)-1]
		p.open = p.open[:len(p.open)-1]
		p.join(e, p.open[len(p.open)-1])
	}
}

// join hands a finished element to the one around it. esi:choose and esi:try take only their own
// kinds of child, and those count nowhere else.
func (p *parser) join(e, parent *element) {
	switch parent.name + " " + e.name {
	case "choose when", "choose otherwise":
		parent.nodes = append(parent.nodes, &node{kind: kindBranch, test: e.test, children: p.list(e.nodes)})
		return
	case "try attempt":
		parent.nodes = append(parent.nodes, e.nodes...)
		return
	case "try except":
		parent.fallback = append(parent.fallback, e.nodes...)
		return
	}
	switch e.name {
	case "choose":
		parent.add(&node{kind: kindChoose, children: p.list(e.nodes)})
	case "try":
		parent.add(&node{kind: kindTry, children: p.list(e.nodes), fallback: p.list(e.fallback)})
	case "vars":
		for _, n := range e.nodes {
			parent.add(n)
		}
	}
}

func (p *parser) list(nodes []*node) int {
	p.lists = append(p.lists, nodes)
	return len(p.lists) - 1
}

func (e *element) add(n *node) {
	if e.name != "choose" && e.name != "try" {
		e.nodes = append(e.nodes, n)
	}
}

func (p *parser) add(n *node) {
	p.open[len(p.open)-1].add(n)
}

func (p *parser) inside(name string) bool {
	for _, e := range p.open {
		if e.name == name {
			return true
		}
	}
	return false
}

// text takes the bytes from the current position up to end.
func (p *parser) text(end int) {
	data := p.scanner.body[p.position:end]
	p.position = end
	from := 0
	if p.inside("vars") {
		for _, match := range variablePattern.FindAllIndex(data, maxTags+1) {
			p.count()
			p.literal(data[from:match[0]])
			p.add(&node{kind: kindVariable, variable: parseVariable(string(data[match[0]:match[1]]))})
			from = match[1]
		}
	}
	p.literal(data[from:])
}

func (p *parser) literal(data []byte) {
	if len(data) > 0 {
		p.add(&node{kind: kindText, data: data})
	}
}
