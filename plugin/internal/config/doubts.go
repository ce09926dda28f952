package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
)

// A doubt is a value that loads, but cannot mean what was typed. Refusing it would take a running
// site down at an upgrade. So it is reported, and read in the way that shares least.

func (s *section) doubt(key, message string) {
	s.problems.doubts = append(s.problems.doubts, join(s.path, key)+": "+message)
}

// leftEmpty reports a key that the operator wrote without a value, as an unset variable leaves it.
func (s *section) leftEmpty(key string) bool {
	return s.nulls[key] || (s.given[key] != nil && s.given[key].isEmpty())
}

func (v *value) doubtName(name string) {
	cause, meant := spelling.DoubtName(name)
	cure := "the name, or its start followed by *"
	if meant != nil {
		cure = strings.Join(meant, ", ")
	}
	if cause != "" {
		v.in.doubt(v.key, fmt.Sprintf("%.80q matches nothing, since %s; write %s", name, cause, cure))
	}
}

func (r *Rule) doubtScope(item *section) {
	if item.leftEmpty("if") {
		item.doubt("if", "is empty, which would match every request; write a condition, or leave the key out if that is meant")
	}
	for _, key := range []string{"unless", "key"} {
		if item.leftEmpty(key) && item.preset[key] == nil {
			item.doubt(key, "is empty, so it keeps no requests apart; give it a value, or leave the key out")
		}
	}
	for _, part := range r.Key {
		cause, _ := spelling.DoubtName(part.Name)
		if cause != "" || strings.Contains(part.Name, "*") {
			item.doubt("key", fmt.Sprintf("no request has the %s %.80q; write one whole name, without quotes or a pattern", part.Kind, part.Name))
		}
	}
}

// disarm leaves a doubtful rule in its place, where it keeps later rules from its requests, but takes
// away its power to store. Its key might merge what the backend's headers allow, so with one it stores nothing.
func (r *Rule) disarm() {
	r.values["rules.key"] += " in doubt" // so that the rule keeps no entry from before
	r.TTL = TTLUnset
	r.Codes = nil
	r.AllCodes = false
	r.Force = false
	r.Extend = nil
	if r.Key != nil {
		r.Key = nil
		r.Memory = false
		r.Disk = DiskOff
	}
}

// namesThatSeparate reads a list that keeps visitors apart, and adds what its doubtful names may
// mean. Where there is no guess, every cookie must select a variant.
func (v *value) namesThatSeparate(builtIn []string) []string {
	names := v.names(builtIn)
	for _, name := range names[len(builtIn):] {
		cause, meant := spelling.DoubtName(name)
		names = append(names, meant...)
		v.s.varyOnAll = v.s.varyOnAll || (cause != "" && meant == nil)
	}
	return names
}

var (
	// What people take for a header, folded, and the header that they are likely to mean.
	notHeaders = map[string]string{
		"url": "", "uri": "", "path": "", "method": "", "status": "", "ip": "Client-IP", "clientip": "Client-IP", "size": "Content-Length",
		"contentlength": "Content-Length", "contenttype": "Content-Type", "useragent": "User-Agent",
	}
	notPlainText = regexp.MustCompile(`^(?:[=~^<>]|!=|\*[^/]|\.\*)|[^*]/\*$|[^/]\*$|\$$|\||\\|\.\*`)
)

// doubtCriterion returns the cure for a line that matches nothing, and what it may have been meant to match.
func doubtCriterion(c *criterion) (string, *criterion) {
	meant, mistaken := notHeaders[spelling.Fold(c.header)]
	if mistaken && !strings.EqualFold(meant, c.header) {
		anything := &criterion{header: "Host", text: "*"}
		if meant == "" {
			return "a criterion looks at a header or Client-IP", anything
		}
		return "the name is " + meant, anything
	}
	anyValue := &criterion{header: c.header, text: "*"}
	switch {
	case c.text == "*" || c.clients != nil:
		return "", nil
	case c.header == "Content-Length" && c.longest < c.shortest:
		return "no length is below 0", c
	case c.header == "Content-Length":
		return "", nil
	case spelling.Unquoted(c.text) != c.text:
		return "leave out the quotes", &criterion{header: c.header, text: spelling.Unquoted(c.text)}
	case c.header == "Content-Type" && strings.Contains(c.text, ","):
		return "write a line for each type", anyValue
	case notPlainText.MatchString(c.text) && !strings.HasPrefix(c.header, "Accept"):
		return "the value is plain text that is looked for anywhere in the header, such as video/", anyValue
	}
	return "", nil
}
