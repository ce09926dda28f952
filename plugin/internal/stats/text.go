package stats

import (
	"net/http"
	"regexp"
	"strings"
)

const maxText = 256

var (
	// A parameter without =, or whose name is no plain word, may be all value. So may Base64, which ends in =.
	queryValue = regexp.MustCompile(`&(?:((?:[-.\w\[\]]|%5[BbDd]){1,48}=)[^=&][^&]*|[^&]+)`)
	// Java puts a session into the path: /cart;jsessionid=...
	pathValue = regexp.MustCompile(`(;[^=/]*=)[^/;]*`)
)

// bounded returns text that the wire takes.
func bounded(text string) string {
	if len(text) > maxText {
		text = text[:maxText]
	}
	return strings.ToValidUTF8(text, "?")
}

func withoutValues(path string) string {
	return pathValue.ReplaceAllString(bounded(path), "$1")
}

// Target returns a request's path and the names of its parameters: /search?q=&page=
func Target(req *http.Request) string {
	path := withoutValues(req.URL.EscapedPath())
	if req.URL.RawQuery == "" {
		return path
	}
	query := req.URL.RawQuery
	if len(query) > 4*maxText {
		query = query[:4*maxText]
	}
	names := queryValue.ReplaceAllString("&"+query, "&$1")
	return bounded(path + "?" + names[1:])
}

// Example names a request in the statistics.
func Example(req *http.Request) string {
	return bounded(req.Host + Target(req))
}

// Sender names a request in a purge's record.
func Sender(req *http.Request) string {
	return bounded(req.Method + " " + Example(req))
}
