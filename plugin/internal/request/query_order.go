package request

import (
	"net/url"
	"regexp"
	"sort"
	"strings"
)

var (
	// PHP reads "a.b" and "a b" as "a_b".
	nameFolder = strings.NewReplacer(".", "_", " ", "_")
	appends    = regexp.MustCompile(`(?i)(\[|%5B)(\]|%5D)`)
)

// sortedQuery orders a query's parameters by name. Those that a backend may take for one keep their order,
// since it then uses the last, or makes a list.
func sortedQuery(uri string) string {
	path, query, _ := strings.Cut(uri, "?")
	if !strings.Contains(query, "&") || strings.Count(query, "&") >= MaxParameters {
		return uri
	}
	lists := appends.MatchString(query)
	parameters := strings.Split(query, "&")
	// Each is sorted as name, place and text, so that the comparing is all in compiled code.
	for i, parameter := range parameters {
		parameters[i] = sortName(parameter, lists) + "\x00" + string(rune(0x100+i)) + "&" + parameter
	}
	sort.Strings(parameters)
	for i, sortable := range parameters {
		parameters[i] = sortable[strings.LastIndexByte(sortable, '&')+1:]
	}
	return path + "?" + strings.Join(parameters, "&")
}

// sortName leaves out the index of a[1] if the query has an a[], whose place depends on it.
func sortName(parameter string, lists bool) string {
	name, _, _ := strings.Cut(parameter, "=")
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	if at := strings.IndexByte(name, '['); lists && at >= 0 {
		name = name[:at]
	}
	return nameFolder.Replace(strings.ToLower(name))
}
