package purge

import (
	"net/url"
	"regexp"
	"strings"
)

var keyedParameter = regexp.MustCompile(`\nparam([^\n=]*)="`)

// KeyedParameters reports whether a rule's key has the path but not the whole query, so that one
// entry answers many URLs. It returns the parameters that the key does have, each ended by "&".
func KeyedParameters(subject *Subject) (string, bool) {
	key := subject.Key
	if subject.Rule == "" || !strings.Contains(key, "\npath=\"") || strings.Contains(key, "\nuri=\"") || strings.Contains(key, "\nquery=\"") {
		return "", false
	}
	names := ""
	for _, part := range keyedParameter.FindAllStringSubmatch(key, -1) {
		names += part[1] + "&"
	}
	return names, true
}

// AsKeyed cuts a URL down to what a key with those parameters sees of it.
func AsKeyed(target, names string) string {
	path, query, _ := strings.Cut(target, "?")
	kept := path + "?"
	if names == "" {
		return kept
	}
	for _, wanted := range strings.Split(names[:len(names)-1], "&") {
		for _, parameter := range strings.Split(query, "&") {
			name, _, _ := strings.Cut(parameter, "=")
			if decoded, _ := url.QueryUnescape(name); name == wanted || decoded == wanted {
				kept += parameter + "&"
			}
		}
	}
	return kept
}

func sharesEntry(subject *Subject, target string) bool {
	if PathOf(subject.URL) != PathOf(target) {
		return false
	}
	names, partial := KeyedParameters(subject)
	return partial && AsKeyed(subject.URL, names) == AsKeyed(target, names)
}
