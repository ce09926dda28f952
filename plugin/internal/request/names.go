package request

import "strings"

// names is a set of cookie or parameter names, in which a final * makes a prefix.
type names struct {
	exact    map[string]bool
	prefixes []string
	stems    []string // a text that holds none of these holds no name of the set
}

func newNames(patterns []string) *names {
	n := &names{exact: map[string]bool{}}
	for _, pattern := range patterns {
		stem := strings.TrimSuffix(pattern, "*")
		n.stems = append(n.stems, stem)
		if stem == pattern {
			n.exact[stem] = true
		} else {
			n.prefixes = append(n.prefixes, stem)
		}
	}
	return n
}

func hasName(n *names, name string) bool {
	if n.exact[name] {
		return true
	}
	for _, prefix := range n.prefixes {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return false
}

// mayHold saves parsing a text that cannot hold any of the names.
func mayHold(n *names, text string) bool {
	for _, stem := range n.stems {
		if strings.Contains(text, stem) {
			return true
		}
	}
	return false
}

// withoutParameters removes the named parameters from a URI and leaves the rest as it was written.
func withoutParameters(uri string, dropped *names) string {
	path, query, _ := strings.Cut(uri, "?")
	var kept []string
	for _, parameter := range strings.Split(query, "&") {
		name, _, _ := strings.Cut(parameter, "=")
		if !hasName(dropped, name) {
			kept = append(kept, parameter)
		}
	}
	if len(kept) == 0 {
		return path
	}
	return path + "?" + strings.Join(kept, "&")
}
