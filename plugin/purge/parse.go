package purge

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// Limits on the purge headers of one message.
const (
	MaxBytes  = 64 << 10
	MaxBlocks = 64
)

var origin = regexp.MustCompile(`(?i)^https?://[^/?#]*`)

// Parse reads the lines of X-LiteSpeed-Purge and X-LiteSpeed-Purge2:
//
//	line  = block *( ";" block )
//	block = [ ( "public" / "private" ) "," ] [ "stale" "," ] item *( "," item )
//	item  = ( "*" / "tag=*" / [ "tag=" ] TAG / "url=" URL / PATH ) [ "~s" / "~stale" ]
//
// Keywords come in any case, and the first two in either order. Parse sets Kind, Value, Scope and
// Stale. Past MaxBytes or MaxBlocks it returns no selector and true: the whole site must then go.
func Parse(lines []string) ([]*Selector, bool) {
	size := 0
	for _, line := range lines {
		size += len(line)
	}
	if size == 0 || size > MaxBytes {
		return nil, size > MaxBytes
	}
	blocks := httpx.Split(strings.Join(lines, ";"), ";")
	if len(blocks) > MaxBlocks {
		return nil, true
	}
	var selectors []*Selector
	for _, block := range blocks {
		selectors = append(selectors, parseBlock(block)...)
	}
	return selectors, false
}

func parseBlock(block string) []*Selector {
	items := httpx.Split(block, ",")
	var scope int32 = ScopeAny
	stale := false
	for len(items) > 0 {
		keyword := strings.ToLower(items[0])
		if keyword == "stale" && !stale {
			stale = true
		} else if scope == ScopeAny && scopeWords[keyword] != ScopeAny {
			scope = scopeWords[keyword]
		} else {
			break
		}
		items = items[1:]
	}
	if scope == ScopeAny {
		scope = ScopePublic
	}
	return parseItems(items, scope, stale)
}

var scopeWords = map[string]int32{"public": ScopePublic, "private": ScopePrivate}

func parseItems(items []string, scope int32, stale bool) []*Selector {
	var selectors []*Selector
	seen := map[string]bool{}
	for _, item := range items {
		if seen[item] {
			continue
		}
		seen[item] = true
		target, marked := cutStale(item)
		s := &Selector{Scope: scope, Stale: stale || marked}
		if s.setTarget(target) {
			selectors = append(selectors, s)
		}
	}
	return selectors
}

func cutStale(item string) (string, bool) {
	at := strings.LastIndexByte(item, '~')
	if at >= 0 && (strings.EqualFold(item[at:], "~s") || strings.EqualFold(item[at:], "~stale")) {
		return httpx.Trim(item[:at]), true
	}
	return item, false
}

// setTarget reports whether the item names anything.
func (s *Selector) setTarget(item string) bool {
	keyword, argument, found := strings.Cut(item, "=")
	keyword = strings.ToLower(httpx.Trim(keyword))
	switch {
	case found && keyword == "url":
		return s.setURL(httpx.Trim(argument))
	case found && keyword == "tag":
		return s.setTag(httpx.Trim(argument))
	case strings.HasPrefix(item, "/"):
		return s.setURL(item)
	}
	return s.setTag(item)
}

func (s *Selector) setURL(url string) bool {
	path := origin.ReplaceAllLiteralString(url, "")
	if !strings.HasPrefix(path, "/") {
		path = "/" + path
	}
	s.Kind = KindURL
	s.Value = NormalURL(path)
	return url != ""
}

func (s *Selector) setTag(tag string) bool {
	if tag == "*" {
		s.Kind = KindAll
		return true
	}
	name, _ := CutPublic(tag)
	s.Kind = KindTag
	s.Value = NormalTag(name)
	return name != ""
}

// CutPublic returns a tag without PublicPrefix, in whatever case, and whether it had one.
func CutPublic(tag string) (string, bool) {
	size := len(PublicPrefix)
	if len(tag) >= size && tag[size-1] == ':' && strings.EqualFold(tag[:size], PublicPrefix) {
		return httpx.Trim(tag[size:]), true
	}
	return tag, false
}
