package config

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// No setting or preset can remove these: without them one visitor could get another's page.
var (
	builtInVaryCookies    = []string{"_lscache_vary*"}
	builtInSessionCookies = []string{
		"lsc_private", "wordpress_logged_in_*", "wp_woocommerce_session_*", "wp_session", "xf_session", "frontend", "PHPSESSID",
	}
)

var (
	namePattern  = regexp.MustCompile(`^[^*=;&\pC]*\*?$`)
	labelPattern = regexp.MustCompile(`^[-.\w]{1,64}$`)
	labelOptions = condition.Options{RequestOnly: true, Guess: condition.GuessAlways}
)

// readVariants reads the settings that decide which requests share an entry.
func (s *Settings) readVariants(top *section) {
	s.StripCookies = top.names("stripCookies", nil)
	s.VaryCookies = top.names("varyCookies", builtInVaryCookies)
	s.SessionCookies = top.names("sessionCookies", builtInSessionCookies)
	s.NamedSessionCookies = top.words("sessionCookies", nil)
	s.DropQuery = top.names("dropQuery", nil)
	s.doubtNames(top)

	s.IgnoreVary = map[string]bool{}
	for _, name := range top.words("ignoreVary", nil) {
		if !condition.IsToken(name) || strings.Contains(name, "*") {
			top.fail("ignoreVary", fmt.Sprintf("%.80q is not a header name", name))
		}
		s.IgnoreVary[http.CanonicalHeaderKey(name)] = true
	}

	s.PresetIgnoreVary = presetIgnoreVary(top, s.IgnoreVary)

	for _, item := range top.sections("varyValues", "value") {
		vary := &VaryValue{Value: item.text("value"), If: item.condition("if", labelOptions, s)}
		if !labelPattern.MatchString(vary.Value) {
			item.fail("value", fmt.Sprintf("must be a label of letters, digits, dots, - and _, such as ismobile, got %.80q", vary.Value))
		}
		if !item.has("if") {
			item.fail("if", "is missing; it says which requests get the label")
		}
		if item.boolean("enabled", true) {
			s.VaryValues = append(s.VaryValues, vary)
		}
	}
}

func presetIgnoreVary(top *section, all map[string]bool) map[string]bool {
	names := map[string]bool{}
	for name := range all {
		names[name] = true
	}
	if given := top.given["ignoreVary"]; given != nil {
		for _, name := range top.wordsOf("ignoreVary", given, nil) {
			delete(names, http.CanonicalHeaderKey(name))
		}
	}
	return names
}

// names reads cookie or parameter names and puts them after the built-in ones.
func (s *section) names(key string, builtIn []string) []string {
	var names []string
	names = append(names, builtIn...)
	for _, name := range s.words(key, nil) {
		if !namePattern.MatchString(name) {
			s.fail(key, fmt.Sprintf("%.80q is not a name, or the start of one followed by *", name))
		}
		if !contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}
