package purge

import (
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

// KeyWithParameters returns a key for which KeyedParameters gives these names. It is for an index that keeps no keys.
func KeyWithParameters(names string) string {
	key := "\npath=\"\""
	if names == "" {
		return key
	}
	return key + "\nparam" + strings.ReplaceAll(names[:len(names)-1], "&", "=\"\"\nparam") + "=\"\""
}

// AsKeyed cuts a URL down to what a key with those parameters sees of it, in one spelling.
func AsKeyed(target, names string) string {
	kept := FoldPath(target) + "?"
	if names == "" {
		return kept
	}
	all := parameters(target)
	for _, wanted := range strings.Split(names[:len(names)-1], "&") {
		for _, parameter := range all {
			if name, _, _ := strings.Cut(parameter, "="); name == plain(NormalURL(wanted)) {
				kept += parameter + "&"
			}
		}
	}
	return kept
}

// sharesEntry reports whether a rule's key gives the target the entry that has this name.
func sharesEntry(subject *Subject, name, target string) bool {
	names, partial := KeyedParameters(subject)
	return partial && AsKeyed(name, names) == AsKeyed(target, names)
}
