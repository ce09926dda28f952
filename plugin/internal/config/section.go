package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

const (
	maxProblems  = 10
	maxListItems = 1000

	// presetItems stands for the preset's items in a list that replaces them.
	presetItems = "..."
)

// Quotes are separators too, because a label keeps those of a list that was copied from YAML.
var wordPattern = regexp.MustCompile(`[^,\s\pZ"']+`)

// problems collects what is wrong, so that one reload shows the operator all of it.
type problems struct {
	messages []string
	doubts   []string
	inputs   []*input

	elsewhere bool     // this is not Traefik, so a file or a variable may rightly be missing
	unchecked []string // those that were
}

func (p *problems) add(path, message string) {
	p.messages = append(p.messages, path+": "+message)
}

func (p *problems) err() error {
	if len(p.messages) == 0 {
		return nil
	}
	if extra := len(p.messages) - maxProblems; extra > 0 {
		return fmt.Errorf("%s; and %d more", strings.Join(p.messages[:maxProblems], "; "), extra)
	}
	return errors.New(strings.Join(p.messages, "; "))
}

// section holds the keys of one level: the operator's, and beneath them the preset's.
type section struct {
	kind     string // its entry in sectionKeys
	path     string // such as "rules[2]"
	given    map[string]*node
	preset   map[string]*node
	nulls    map[string]bool // keys that were written with no value at all
	problems *problems
}

func newSection(kind, path string, given *node, found *problems) *section {
	s := &section{kind: kind, path: path, problems: found}
	s.given = s.fields(given)
	if given != nil {
		s.nulls = given.nulls
	}
	return s
}

// fields files the children of n under the keys' proper spelling, and reports the others.
func (s *section) fields(n *node) map[string]*node {
	fields := map[string]*node{}
	if n == nil || n.isEmpty() {
		return fields
	}
	if n.shape != shapeSection {
		s.problems.add(s.path, "expected "+shapeSection+" ("+strings.Join(sectionKeys[s.kind], ", ")+"), got "+n.shape)
		return fields
	}
	for _, child := range n.children() {
		s.file(fields, properKeys[s.kind+"."+spelling.Fold(child.key)], child)
	}
	return fields
}

func (s *section) file(fields map[string]*node, key string, child *node) {
	earlier := fields[key]
	switch {
	case key == "":
		s.fail(printable(child.key), "unknown key; did you mean "+nearestKey(s.kind, child.key)+"?")
	case earlier == nil:
		fields[key] = child
	case earlier.shape == shapeSection && child.shape == shapeSection:
		// Keys with dots, and labels that spell a section in two ways, bring it in parts.
		earlier.members = append(earlier.members, child.members...)
	default:
		s.fail(key, fmt.Sprintf("is set twice, as %q and as %q", earlier.key, child.key))
	}
}

func printable(key string) string {
	quoted := fmt.Sprintf("%.80q", key)
	if key != "" && quoted == `"`+key+`"` {
		return key
	}
	return quoted
}

func (s *section) fail(key, message string) {
	s.problems.add(join(s.path, key), message)
}

func (s *section) check(key string, err error) bool {
	if err != nil {
		s.fail(key, err.Error())
	}
	return err == nil
}

// has reports whether the operator or the preset gave the key a value.
func (s *section) has(key string) bool {
	n := s.node(key)
	return n != nil && !n.isEmpty()
}

func (s *section) node(key string) *node {
	if s.given[key] != nil {
		return s.given[key]
	}
	return s.preset[key]
}

// section opens a section. A single value in its place stands for the key named short,
// as in "esi: off".
func (s *section) section(key, short string) *section {
	inner := newSection(key, key, expand(s.given[key], short), s.problems)
	inner.preset = inner.fields(expand(s.preset[key], short))
	return inner
}

func expand(n *node, key string) *node {
	if n == nil || n.shape != shapeValue || n.isEmpty() || key == "" {
		return n
	}
	return sectionOf(n.key, key, reflect.ValueOf(n.text))
}

// sections opens a list of sections. An item whose identifying key equals that of an item of the
// preset is laid over it, in its place. The others come first. An empty list drops the preset's.
func (s *section) sections(key, identifier string) []*section {
	var inherited []*section
	if s.given[key] == nil || !s.given[key].isEmpty() {
		inherited = s.items(key, s.preset[key])
	}
	overridable := map[string]*section{}
	for _, item := range inherited {
		item.preset = item.given
		item.given = nil
		overridable[strings.ToLower(item.text(identifier))] = item
	}
	var added []*section
	for _, item := range s.items(key, s.given[key]) {
		base := overridable[strings.ToLower(item.text(identifier))]
		if base == nil || base.given != nil {
			added = append(added, item)
			continue
		}
		base.path = item.path
		base.given = item.given
		base.nulls = item.nulls
	}
	return append(added, inherited...)
}

func (s *section) items(key string, list *node) []*section {
	items := list.items()
	if len(items) > maxListItems {
		s.fail(key, fmt.Sprintf("has %d items; the limit is %d", len(items), maxListItems))
		return nil
	}
	var sections []*section
	for i, item := range items {
		sections = append(sections, newSection(key, key+"["+strconv.Itoa(i)+"]", item, s.problems))
	}
	return sections
}

// text returns "" for a key that is left out or empty.
func (s *section) text(key string) string {
	return s.textOf(key, s.node(key))
}

func (s *section) textOf(key string, n *node) string {
	if n == nil || n.isEmpty() {
		return ""
	}
	if n.shape != shapeValue {
		s.fail(key, "expected "+shapeValue+", got "+n.shape)
	}
	return n.text
}

func (s *section) wordsOf(key string, list *node, inherited []string) []string {
	var words []string
	for _, item := range list.items() {
		for _, word := range wordPattern.FindAllString(unbracket(s.textOf(key, item)), -1) {
			if word == presetItems {
				words = append(words, inherited...)
			} else {
				words = append(words, word)
			}
			if len(words) > maxListItems {
				s.fail(key, fmt.Sprintf("has more than %d items", maxListItems))
				return nil
			}
		}
	}
	return words
}

func unbracket(text string) string {
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		return text[1 : len(text)-1]
	}
	return text
}

// lines reads a list whose items hold spaces, and perhaps commas. In one string, a line break
// sets items apart, and so does a comma that is followed by what start matches.
func (s *section) lines(key string, list *node, start *regexp.Regexp) []string {
	var lines []string
	for _, item := range list.items() {
		text := s.textOf(key, item)
		if list.shape == shapeValue {
			text = start.ReplaceAllString(unbracket(text), "\n$1")
		}
		lines = append(lines, textfile.Lines(text)...)
	}
	return lines
}
