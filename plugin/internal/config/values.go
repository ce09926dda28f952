package config

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

// presetItems stands for the preset's items in a list that replaces them.
const presetItems = "..."

const maxCount = 1<<31 - 1

// Quotes are separators too, because a label keeps those of a list that was copied from YAML.
var wordPattern = regexp.MustCompile(`[^,\s\pZ"']+`)

func isOn(text string) bool {
	switch strings.ToLower(text) {
	case "on", "true", "yes", "enable", "enabled":
		return true
	}
	return false
}

func isOff(text string) bool {
	switch strings.ToLower(text) {
	case "off", "false", "no", "none", "disable", "disabled":
		return true
	}
	return false
}

// ParseSwitch reads on, true, yes, enable, enabled or 1, and their opposites.
func ParseSwitch(text string) (bool, error) {
	if isOn(text) || text == "1" {
		return true, nil
	}
	if isOff(text) || text == "0" {
		return false, nil
	}
	return false, notOneOf(text, []string{"true", "false", "on", "off", "yes", "no"})
}

func notOneOf(text string, valid []string) error {
	return fmt.Errorf("%.80q is not one of %s; did you mean %s?", text, strings.Join(valid, ", "), spelling.Nearest(text, valid))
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

func (s *section) boolean(key string, fallback bool) bool {
	text := s.text(key)
	if text == "" {
		return fallback
	}
	value, err := ParseSwitch(text)
	if !s.check(key, err) {
		return fallback
	}
	return value
}

func (s *section) count(key string, fallback, least, most int) int {
	text := s.text(key)
	if text == "" {
		return fallback
	}
	value, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
	if err != nil || value < least || value > most {
		s.fail(key, fmt.Sprintf("must be a whole number from %d to %d, got %.80q", least, most, text))
		return fallback
	}
	return value
}

// size reads a size of at least least bytes.
func (s *section) size(key string, fallback, least int64) int64 {
	text := s.text(key)
	if text == "" {
		return fallback
	}
	value, err := units.ParseSize(text)
	if !s.check(key, err) {
		return fallback
	}
	if value < least {
		s.fail(key, fmt.Sprintf("must be at least %d bytes, got %q; a number without a unit counts bytes", least, text))
		return fallback
	}
	return value
}

// sizeOrOff is size for a feature that 0 or "off" turns off.
func (s *section) sizeOrOff(key string, fallback, least int64) int64 {
	if n := s.node(key); n != nil {
		value, err := units.ParseSize(n.text)
		if isOff(n.text) || (err == nil && value == 0) {
			return 0
		}
	}
	return s.size(key, fallback, least)
}

// duration reads a duration of at least least. Where that is 0, "off" means 0.
func (s *section) duration(key string, fallback, least time.Duration) time.Duration {
	text := s.text(key)
	if text == "" {
		return fallback
	}
	if least == 0 && isOff(text) {
		return 0
	}
	value, err := units.ParseDuration(text)
	if !s.check(key, err) {
		return fallback
	}
	if value < least {
		s.fail(key, fmt.Sprintf("must be at least %s, got %q", least.String(), text))
		return fallback
	}
	return value
}

// words reads a list whose items are set apart by commas or spaces, or are a list already.
func (s *section) words(key string, fallback []string) []string {
	if s.preset[key] != nil {
		fallback = s.wordsOf(key, s.preset[key], fallback)
	}
	if s.given[key] != nil {
		return s.wordsOf(key, s.given[key], fallback)
	}
	return fallback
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
		lines = append(lines, splitLines(text)...)
	}
	return lines
}

func (s *section) addresses(key string, fallback []string) *Addresses {
	addresses, err := ParseAddresses(s.words(key, fallback))
	s.check(key, err)
	return addresses
}

// condition returns nil for a key that is left out or empty.
func (s *section) condition(key string, options condition.Options, owner *Settings) *condition.Condition {
	options.ClientIP = func(req *http.Request) string { return owner.ClientIP(req) }
	options.Preset = s.conditionOf(key, s.preset[key], options)
	if s.given[key] == nil {
		return options.Preset
	}
	return s.conditionOf(key, s.given[key], options)
}

func (s *section) conditionOf(key string, n *node, options condition.Options) *condition.Condition {
	text := s.textOf(key, n)
	if text == "" {
		return nil
	}
	compiled, err := condition.Compile(text, options)
	if s.check(key, err) {
		for _, doubt := range compiled.Doubts() {
			s.doubt(key, doubt)
		}
	}
	return compiled
}
