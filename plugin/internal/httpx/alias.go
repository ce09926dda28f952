package httpx

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

var (
	notInCGI = regexp.MustCompile(`[^0-9A-Za-z-]`)
	notInPHP = strings.NewReplacer(".", "_", " ", "_", "[", "_")
)

// HeaderAlias returns the header that shares a CGI variable with this one: X-Host for X_Host or X.Host.
func HeaderAlias(name string) string {
	if !notInCGI.MatchString(name) {
		return name
	}
	return http.CanonicalHeaderKey(notInCGI.ReplaceAllLiteralString(name, "-"))
}

// VariableAlias returns the name under which PHP files a cookie or a parameter: a_b for a.b, a%2Eb or a_b[].
func VariableAlias(name string) string {
	if !strings.ContainsAny(name, ". [%+") {
		return name
	}
	if decoded, err := url.QueryUnescape(name); err == nil {
		name = decoded
	}
	name, _, _ = strings.Cut(strings.TrimLeft(name, " "), "\x00")
	if array, index, _ := strings.Cut(name, "["); strings.Contains(index, "]") {
		name = array
	}
	return notInPHP.Replace(name)
}
