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

const (
	maxCount   = 1<<31 - 1
	maxPattern = 1024

	kib = 1 << 10
)

// value is one setting while it is read. Its methods return what the operator wrote, or else the
// preset's value, or else the declared default. They note a mistake and return something harmless.
type value struct {
	in  *section
	key string

	s      *Settings
	rule   *Rule             // nil outside a rule
	values map[string]string // of s or of rule

	// meaning is equal for two spellings of one value, and differs for two values. The methods below
	// set it. A reader that makes more of a setting than they do must set it too.
	meaning string
}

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

func (v *value) fail(format string, arguments ...interface{}) {
	v.in.fail(v.key, fmt.Sprintf(format, arguments...))
}

func (v *value) check(err error) bool {
	return v.in.check(v.key, err)
}

func (v *value) text() string {
	v.meaning = v.in.text(v.key)
	if v.meaning == "" {
		v.meaning = defaultTexts[join(v.in.kind, v.key)]
	}
	return v.meaning
}

// textOrOff returns "" for off and its other spellings.
func (v *value) textOrOff() string {
	if isOff(v.text()) {
		v.meaning = ""
	}
	return v.meaning
}

func (v *value) oneOf(choices ...string) string {
	v.meaning = strings.ToLower(v.text())
	if !contains(choices, v.meaning) {
		v.check(notOneOf(v.meaning, choices))
	}
	return v.meaning
}

func (v *value) boolean() bool {
	on, err := ParseSwitch(v.text())
	v.check(err)
	v.meaning = strconv.FormatBool(on)
	return on
}

// booleanOr is for a switch whose default depends on other settings.
func (v *value) booleanOr(fallback bool) bool {
	if !v.in.has(v.key) {
		return fallback
	}
	return v.boolean()
}

func (v *value) count(least, most int) int {
	count, err := strconv.Atoi(strings.ReplaceAll(v.text(), "_", ""))
	if err != nil || count < least || count > most {
		v.fail("must be a whole number from %d to %d, got %.80q", least, most, v.meaning)
	}
	return count
}

// size reads a size of at least least bytes.
func (v *value) size(least int64) int64 {
	size, err := units.ParseSize(v.text())
	if v.check(err) && size < least {
		v.fail("must be at least %d bytes, got %q; a number without a unit counts bytes", least, v.meaning)
	}
	v.meaning = strconv.FormatInt(size, 10)
	return size
}

// sizeOrOff is size for a feature that 0 or "off" turns off.
func (v *value) sizeOrOff(least int64) int64 {
	if size, err := units.ParseSize(v.text()); isOff(v.meaning) || (err == nil && size == 0) {
		v.meaning = "0"
		return 0
	}
	return v.size(least)
}

// duration reads a duration of at least least. Where that is 0, "off" and no value at all mean 0.
func (v *value) duration(least time.Duration) time.Duration {
	text := v.text()
	if least == 0 && (text == "" || isOff(text)) {
		text = "0"
	}
	duration, err := units.ParseDuration(text)
	if v.check(err) && duration < least {
		v.fail("must be at least %s, got %q", least.String(), text)
	}
	v.meaning = duration.String()
	return duration
}

// words reads a list whose items are set apart by commas or spaces, or are a list already.
func (v *value) words() []string {
	words := wordPattern.FindAllString(defaultTexts[join(v.in.kind, v.key)], -1)
	if list := v.in.preset[v.key]; list != nil {
		words = v.in.wordsOf(v.key, list, words)
	}
	if list := v.in.given[v.key]; list != nil {
		words = v.in.wordsOf(v.key, list, words)
	}
	v.meaning = strings.Join(words, " ")
	return words
}

// pattern reads a regular expression, and puts it into a frame. It returns nil if there is none.
func (v *value) pattern(frame string) *regexp.Regexp {
	text := v.textOrOff()
	if len(text) > maxPattern {
		v.fail("is longer than %d bytes", maxPattern)
		return nil
	}
	if _, err := regexp.Compile(text); text == "" || !v.check(err) {
		return nil
	}
	compiled, err := regexp.Compile(fmt.Sprintf(frame, text))
	v.check(err)
	return compiled
}

// condition returns nil for a key that is left out or empty.
func (v *value) condition(options condition.Options) *condition.Condition {
	options.ClientIP = clientIPOf(v.s)
	options.Preset = v.compile(v.in.preset[v.key], options)
	compiled := options.Preset
	if v.in.given[v.key] != nil {
		compiled = v.compile(v.in.given[v.key], options)
	}
	v.meaning = condition.Digest(compiled)
	if condition.ReadsClient(compiled) {
		v.meaning += behindProxies
	}
	return compiled
}

// clientIPOf is a function of its own, so that a condition keeps nothing alive but the settings.
func clientIPOf(s *Settings) func(req *http.Request) string {
	return func(req *http.Request) string { return s.ClientIP(req) }
}

func (v *value) compile(n *node, options condition.Options) *condition.Condition {
	text := v.in.textOf(v.key, n)
	if text == "" {
		return nil
	}
	compiled, err := condition.Compile(text, options)
	if v.check(err) {
		for _, doubt := range compiled.Doubts() {
			v.in.doubt(v.key, doubt)
		}
	}
	return compiled
}

// section reads the settings of a section. A single value in its place stands for the key named
// short, as in "esi: off".
func (v *value) section(short string) *section {
	inner := v.in.section(v.key, short)
	readKeys(v, inner)
	return inner
}

// at returns the value of a key, for a reader that takes several settings together.
func (s *section) at(key string) *value {
	return &value{in: s, key: key}
}
