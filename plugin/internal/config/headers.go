package config

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

const backendHeadersKey = "backendHeaders"

var (
	headerStart  = regexp.MustCompile(`,\s*([A-Za-z][-\w]*:(?:[^/]|$))`)
	controlBytes = regexp.MustCompile(`[\x00-\x08\x0a-\x1f\x7f]`)

	framingHeaders = []string{"Connection", "Content-Length", "Host", "Te", "Trailer", "Transfer-Encoding", "Upgrade"}
)

// readBackendHeaders lays the operator's headers over the preset's. An empty value drops one of
// those, and an empty list all of them.
func readBackendHeaders(v *value) {
	headers := map[string]string{}
	given := v.in.given[v.key]
	if given == nil || !given.isEmpty() {
		addHeaders(headers, v.in, v.in.preset[v.key])
	}
	addHeaders(headers, v.in, given)
	v.s.BackendHeaders = headers
	v.meaning = fmt.Sprintf("%q", headers)
}

// addHeaders takes "Name: value" lines, or sections with a name and a value.
func addHeaders(headers map[string]string, top *section, list *node) {
	if items := list.items(); len(items) > 0 && items[0].shape == shapeSection {
		for _, item := range top.items(backendHeadersKey, list) {
			addHeader(headers, top, item.text("name"), item.text("value"))
		}
		return
	}
	for _, line := range top.lines(backendHeadersKey, list, headerStart) {
		name, value, found := strings.Cut(line, ":")
		if found {
			addHeader(headers, top, strings.TrimSpace(name), strings.TrimSpace(value))
		} else if strings.TrimSpace(line) != "" {
			top.fail(backendHeadersKey, fmt.Sprintf(`expected "Name: value", got %.80q`, line))
		}
	}
}

func addHeader(headers map[string]string, top *section, name, value string) {
	name = http.CanonicalHeaderKey(name)
	switch {
	case !condition.IsToken(name):
		top.fail(backendHeadersKey, fmt.Sprintf("%.80q is not a header name", name))
	case contains(framingHeaders, name):
		top.fail(backendHeadersKey, name+" belongs to the connection and cannot be set")
	case controlBytes.MatchString(value):
		top.fail(backendHeadersKey, "the value of "+name+" holds a control character")
	case value == "":
		delete(headers, name)
	default:
		headers[name] = value
	}
}
