// Package purge says which entries a purge removes. The plugin and the agent both match with it,
// so that no tier can disagree with another.
package purge

import (
	"fmt"
	"regexp"
	"strings"
)

// Kinds of selector. The numbers are those of the wire.
const (
	KindAll      = 0
	KindTag      = 1
	KindURL      = 2
	KindPath     = 3
	KindPrefix   = 4
	KindRegex    = 5
	KindWildcard = 6
	KindKey      = 7
	KindBan      = 8

	KindPastedURL = 9
	KindUntagged  = 10
)

// Scopes of a selector. The numbers are those of the wire.
const (
	ScopeAny     = 0
	ScopePublic  = 1
	ScopePrivate = 2
)

// PublicPrefix marks the tags of a private entry that public purges reach.
const PublicPrefix = "public:"

// AnyHost is the host of an entry whose key has none, so that it answers for every host of its middleware.
const AnyHost = "*"

const maxPatternLength = 4096

// Subject is the part of an entry that selectors look at. Client is empty on a public entry.
type Subject struct {
	Middleware string
	Site       string
	Host       string
	URL        string
	Rule       string
	Client     string
	Tags       []string
	Key        string
	Aliases    []string // other URLs of the same page, such as the one that the backend was asked for
}

// Selector matches the subjects for which every field that is set holds.
type Selector struct {
	Kind       int32
	Value      string
	Scope      int32
	Site       string
	Client     string
	Middleware string
	Host       string
	Rule       string
	Stale      bool
	Implied    bool // nobody asked for it: it follows from a visitor's write

	pattern      *regexp.Regexp
	plainPattern *regexp.Regexp      // the same for a URL without its escapes
	parameters   map[string]bool     // of a URL
	ban          map[string]*banTest // by field
}

// Compile checks the selector. It must succeed before Matches is called.
func (s *Selector) Compile() error {
	if s.Kind < KindAll || s.Kind > KindUntagged {
		return fmt.Errorf("unknown selector kind %d", s.Kind)
	}
	if s.Scope < ScopeAny || s.Scope > ScopePrivate {
		return fmt.Errorf("unknown selector scope %d", s.Scope)
	}
	switch s.Kind {
	case KindBan:
		tests, err := compileBan(s.Value)
		s.ban = tests
		return err
	case KindRegex, KindWildcard:
		return compilePattern(s)
	case KindURL, KindPastedURL:
		s.parameters = map[string]bool{}
		for _, parameter := range parameters(s.Value) {
			s.parameters[parameter] = true
		}
	}
	return nil
}

func compilePattern(s *Selector) error {
	if len(s.Value) > maxPatternLength {
		return fmt.Errorf("the pattern has %d bytes; the limit is %d", len(s.Value), maxPatternLength)
	}
	expression := s.Value
	if s.Kind == KindWildcard {
		expression = wildcardExpression(s.Value)
	}
	pattern, err := regexp.Compile(expression)
	if err == nil && s.Kind == KindWildcard {
		s.plainPattern, err = regexp.Compile(wildcardExpression(plain(s.Value)))
	}
	if err == nil && s.Kind == KindRegex {
		// Inside brackets, another spelling can make a range that is not valid.
		if s.plainPattern, _ = regexp.Compile(URLExpression(s.Value)); s.plainPattern == nil {
			s.plainPattern = pattern
		}
	}
	if err != nil {
		return fmt.Errorf("pattern %q: %w", s.Value, err)
	}
	s.pattern = pattern
	return nil
}

func wildcardExpression(wildcard string) string {
	return "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(wildcard), `\*`, ".*") + "$"
}

// Matches reports whether the selector reaches the subject.
func (s *Selector) Matches(subject *Subject) bool {
	if !s.covers(subject) {
		return false
	}
	if s.Kind == KindTag {
		return s.matchesTag(subject)
	}
	if s.Scope == ScopePublic && subject.Client != "" {
		return false
	}
	switch s.Kind {
	case KindAll:
		return true
	case KindUntagged:
		return len(subject.Tags) == 0
	case KindKey:
		return subject.Key == s.Value
	case KindBan:
		return matchesBan(s, subject)
	}
	return matchesNames(s, subject)
}

func (s *Selector) covers(subject *Subject) bool {
	return (s.Site == "" || s.Site == subject.Site) &&
		(s.Client == "" || s.Client == subject.Client) &&
		(s.Middleware == "" || s.Middleware == subject.Middleware) &&
		(s.Host == "" || s.Host == subject.Host || subject.Host == AnyHost) &&
		(s.Rule == "" || s.Rule == subject.Rule) &&
		(s.Scope != ScopePrivate || subject.Client != "")
}

func (s *Selector) matchesTag(subject *Subject) bool {
	private := subject.Client != ""
	plainCounts := !private || s.Scope != ScopePublic
	tied := PublicPrefix + s.Value
	for _, tag := range subject.Tags {
		if (plainCounts && tag == s.Value) || (private && tag == tied) {
			return true
		}
	}
	return false
}

// PathOf returns a URL without its query.
func PathOf(url string) string {
	if i := strings.IndexByte(url, '?'); i >= 0 {
		return url[:i]
	}
	return url
}
