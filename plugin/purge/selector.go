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
)

// Scopes of a selector. The numbers are those of the wire.
const (
	ScopeAny     = 0
	ScopePublic  = 1
	ScopePrivate = 2
)

// PublicPrefix marks the tags of a private entry that public purges reach.
const PublicPrefix = "public:"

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

	pattern *regexp.Regexp
	ban     map[string]*banTest // by field
}

// Compile checks the selector. It must succeed before Matches is called.
func (s *Selector) Compile() error {
	if s.Kind < KindAll || s.Kind > KindBan {
		return fmt.Errorf("unknown selector kind %d", s.Kind)
	}
	if s.Scope < ScopeAny || s.Scope > ScopePrivate {
		return fmt.Errorf("unknown selector scope %d", s.Scope)
	}
	if s.Kind == KindBan {
		tests, err := compileBan(s.Value)
		s.ban = tests
		return err
	}
	if s.Kind != KindRegex && s.Kind != KindWildcard {
		return nil
	}
	if len(s.Value) > maxPatternLength {
		return fmt.Errorf("the pattern has %d bytes; the limit is %d", len(s.Value), maxPatternLength)
	}
	expression := s.Value
	if s.Kind == KindWildcard {
		expression = "(?s)^" + strings.ReplaceAll(regexp.QuoteMeta(s.Value), `\*`, ".*") + "$"
	}
	pattern, err := regexp.Compile(expression)
	if err != nil {
		return fmt.Errorf("pattern %q: %w", s.Value, err)
	}
	s.pattern = pattern
	return nil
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
	case KindURL:
		return subject.URL == s.Value || (subject.Rule != "" && sharesEntry(subject, s.Value))
	case KindPath:
		return PathOf(subject.URL) == s.Value
	case KindPrefix:
		return strings.HasPrefix(subject.URL, s.Value)
	case KindRegex:
		return s.pattern.MatchString(PathOf(subject.URL))
	case KindWildcard:
		return s.pattern.MatchString(subject.URL)
	case KindKey:
		return subject.Key == s.Value
	case KindBan:
		return matchesBan(s, subject)
	}
	return true
}

func (s *Selector) covers(subject *Subject) bool {
	return (s.Site == "" || s.Site == subject.Site) &&
		(s.Client == "" || s.Client == subject.Client) &&
		(s.Middleware == "" || s.Middleware == subject.Middleware) &&
		(s.Host == "" || s.Host == subject.Host) &&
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
