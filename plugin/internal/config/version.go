package config

// A configuration version says under which settings an entry was stored. It names each setting by
// itself, so that a Traefik with other settings can tell which of them differ, and judge the entry by those alone.

import (
	"crypto/sha256"
	"encoding/base64"
	"sort"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

const (
	// A token is a code for a setting's name, followed by a hash of its value.
	codeLength  = 3
	tokenLength = 9

	// maxUnmet bounds the length of Version.Unmet. With more conditions, an entry may go when it could have stayed.
	maxUnmet = 256

	// UnknownSetting stands for a setting that only another release knows.
	UnknownSetting = "a setting of another release"

	// behindProxies is in the meaning of a condition that reads the client's address, until trustedProxies is known.
	behindProxies = "\x00trustedProxies"
)

// Version is the configuration version of the entries of one rule, or of those without a rule.
type Version struct {
	Digest string // equal for two versions only if entries pass between them unchecked
	Tokens string // one for each setting that decides the key or the storing, and is not at its default
	// Unmet has a hash of each alternative of a condition that an exchange must have failed to be stored,
	// and that the entry itself may not be able to answer later.
	Unmet string

	// Released is what release 9fe2afb wrote in place of a version, and ReleasedTokens what that stands for.
	Released       string
	ReleasedTokens string
}

// MayHaveHeld reports whether a condition that keeps a response from being stored as it is may have held for
// a stored one. unmet is that of the entry's version. setting is bypass, noCache, personal or
// rules.unless, or rules for a rule in front of the entry's own.
func MayHaveHeld(s *Settings, setting string, c *condition.Condition, past *condition.Past, unmet string) bool {
	if condition.Recall(c, past) == condition.No {
		return false
	}
	for _, part := range condition.Alternatives(c, s.values["trustedProxies"]) {
		if !strings.Contains(unmet, digest(setting+part.Text)) && condition.MayHaveHeld(c, part, past) {
			return true
		}
	}
	return false
}

// setVersions is the last step of reading. It fills in s.Version, and the Version of each rule. It copies
// the rules, so it can be used on settings that are made from others.
func setVersions(s *Settings) {
	s.tokens = tokensOf(s, s.values)
	general, inFront := generalText(s), ""
	unmet := withUnmet(s, "", "bypass", s.Bypass)
	unmet = withUnmet(s, unmet, "noCache", s.NoCache)
	unmet = withUnmet(s, unmet, "personal", s.Sharing.Personal)
	s.Rules = append([]*Rule(nil), s.Rules...)
	for i, shared := range s.Rules {
		rule := new(Rule)
		*rule = *shared
		s.Rules[i] = rule
		rule.tokens = tokensOf(s, rule.values)
		rule.Version = newVersion(s.tokens+rule.tokens, withUnmet(s, unmet, "rules.unless", rule.Unless), inFront, general+ruleText(rule))
		if !rule.Disabled {
			unmet = withUnmet(s, unmet, "rules", rule.When)
			inFront = digest(inFront + scopeOf(rule.tokens))
		}
	}
	s.Version = newVersion(s.tokens, unmet, inFront, general)
}

func newVersion(tokens, unmet, inFront, releasedText string) *Version {
	return &Version{
		Digest: digest(tokens + " " + inFront), Tokens: tokens, Unmet: unmet,
		Released: digest(releasedText), ReleasedTokens: only(tokens, releasedSettings),
	}
}

func withUnmet(s *Settings, unmet, setting string, c *condition.Condition) string {
	for _, part := range condition.Alternatives(c, s.values["trustedProxies"]) {
		if !part.ByURL && len(unmet) < maxUnmet {
			unmet += digest(setting + part.Text)
		}
	}
	return unmet
}

func tokensOf(s *Settings, values map[string]string) string {
	var tokens []string
	for name, meaning := range values {
		tokens = append(tokens, codes[name]+digest(strings.ReplaceAll(meaning, behindProxies, s.values["trustedProxies"]))[:tokenLength-codeLength])
	}
	sort.Strings(tokens)
	return strings.Join(tokens, "")
}

// byName returns the hashes of the values by the names of their settings.
func byName(tokens string) map[string]string {
	hashes := map[string]string{}
	for ; len(tokens) >= tokenLength; tokens = tokens[tokenLength:] {
		name := UnknownSetting
		if setting := coded[tokens[:codeLength]]; setting != nil {
			name = setting.Name
		}
		hashes[name] = tokens[codeLength:tokenLength]
	}
	return hashes
}

// only returns the tokens of the settings that a list names, with a space before and after each.
func only(tokens, names string) string {
	kept := ""
	for ; tokens != ""; tokens = tokens[tokenLength:] {
		if strings.Contains(names, " "+coded[tokens[:codeLength]].Name+" ") {
			kept += tokens[:tokenLength]
		}
	}
	return kept
}

// scopeOf returns the tokens that say which requests a rule matches.
func scopeOf(tokens string) string {
	return only(tokens, " rules.if rules.unless ")
}

// Changed returns, in the order of the alphabet, the names of the settings in which the tokens of two versions differ.
func Changed(before, after string) []string {
	if before == after {
		return nil
	}
	was, is := byName(before), byName(after)
	var names []string
	for name, hash := range was {
		if is[name] != hash {
			names = append(names, name)
		}
	}
	for name := range is {
		if was[name] == "" {
			names = append(names, name)
		}
	}
	sort.Strings(names)
	return names
}

// Rejudged reports whether an entry can outlast a change of the named setting.
func Rejudged(name string) bool {
	setting := coded[codes[name]]
	return setting != nil && setting.Rejudged
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return base64.RawURLEncoding.EncodeToString(sum[:6])
}
