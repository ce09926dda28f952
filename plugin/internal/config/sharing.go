package config

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// Sharing corrects what a CMS's cache plugin calls public, and what it purges. Presets set it.
type Sharing struct {
	Personal     *condition.Condition // nil: never; may use response matchers
	PersonalText *regexp.Regexp       // nil: none
	TokenHeaders *regexp.Regexp       // matches a header's name; nil: none
	FillAsGuest  bool
	PurgeAllTag  *regexp.Regexp // nil: none
	KeepOnPost   bool           // a POST invalidates no URL

	StaticFiles *condition.Condition // nil: none; may use response matchers
	staticGiven bool                 // the operator has set it
}

const maxPattern = 1024

func (s *Settings) readSharing(top *section) {
	s.Sharing.Personal = top.condition("personal", condition.Options{Excludes: true, Guess: condition.GuessToHold}, s)
	s.Sharing.PersonalText = top.pattern("personalText", "%s")
	s.Sharing.TokenHeaders = top.headerNames("tokenHeaders")
	s.Sharing.FillAsGuest = top.boolean("fillAsGuest", false)
	s.Sharing.PurgeAllTag = top.pattern("purgeAllTag", "^(?:%s)$")
	s.Sharing.KeepOnPost = !top.boolean("invalidateOnPost", true)

	s.Sharing.StaticFiles = top.condition("staticFiles", condition.Options{}, s)
	s.Sharing.staticGiven = top.given["staticFiles"] != nil
	// A preset cannot know what the operator's own cookies select.
	if !s.Sharing.staticGiven && top.given["varyCookies"] != nil {
		s.Sharing.StaticFiles = nil
	}
}

// PluginVaryCookies returns the vary cookies in which a CMS's cache plugin keeps who its visitor is.
func PluginVaryCookies() []string {
	return builtInVaryCookies
}

// staticText leaves out a preset's condition, so that entries from before presets had one keep their marks.
func staticText(s *Sharing) string {
	if !s.staticGiven {
		return ""
	}
	return "own " + condition.Digest(s.StaticFiles)
}

func patternText(pattern *regexp.Regexp) string {
	if pattern == nil {
		return ""
	}
	return pattern.String()
}

// headerNames reads names in which * stands for any text.
func (s *section) headerNames(key string) *regexp.Regexp {
	var patterns []string
	for _, name := range s.words(key, nil) {
		if !condition.IsToken(name) {
			s.fail(key, fmt.Sprintf("%.80q is not a header name, with * for any text", name))
			return nil
		}
		patterns = append(patterns, strings.ReplaceAll(regexp.QuoteMeta(strings.ToLower(name)), `\*`, ".*"))
	}
	if len(patterns) == 0 {
		return nil
	}
	compiled, err := regexp.Compile("(?i)^(?:" + strings.Join(patterns, "|") + ")$")
	s.check(key, err)
	return compiled
}

// pattern reads a regular expression, and puts it into a frame.
func (s *section) pattern(key, frame string) *regexp.Regexp {
	text := s.text(key)
	if text == "" || isOff(text) {
		return nil
	}
	if len(text) > maxPattern {
		s.fail(key, fmt.Sprintf("is longer than %d bytes", maxPattern))
		return nil
	}
	if _, err := regexp.Compile(text); !s.check(key, err) {
		return nil
	}
	compiled, err := regexp.Compile(fmt.Sprintf(frame, text))
	s.check(key, err)
	return compiled
}
