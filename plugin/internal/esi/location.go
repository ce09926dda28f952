package esi

import (
	"bufio"
	"bytes"
	"net/http"
	"net/url"
	"regexp"
	"strings"
)

// location is a src, alt or name attribute, resolved as far as it can be without a request.
type location struct {
	text      string
	uri       string // path and query, if they do not depend on the request
	host      string // in ASCII, lower case and without a default port; empty: the page's own
	relative  *url.URL
	variables bool
}

var (
	// JSON encoders write "\/". A space would end the request line, and the rest of the query stays as it is,
	// because WordPress and LiteMage sign it.
	sourceCleaner = strings.NewReplacer(`\/`, "/", " ", "%20")
	queryUnsafe   = strings.NewReplacer("#", "%23", "$", "%24")
)

func parseLocation(text string) *location {
	text = strings.TrimSpace(text)
	if strings.Contains(text, "$(") && variablePattern.MatchString(text) {
		return &location{text: text, variables: true}
	}
	return parseURL(text)
}

// parseURL leaves uri and relative empty for a URL that cannot be fetched.
func parseURL(text string) *location {
	l := &location{text: text}
	u, err := url.Parse(sourceCleaner.Replace(text))
	if err != nil || text == "" || u.Opaque != "" || u.User != nil {
		return l
	}
	if u.Scheme != "" && (u.Host == "" || (u.Scheme != "http" && u.Scheme != "https")) {
		return l
	}
	l.host = asciiHost(plainHost(u.Host))
	if u.Host == "" && !strings.HasPrefix(u.Path, "/") {
		l.relative = u
		return l
	}
	l.uri = u.ResolveReference(u).RequestURI()
	return l
}

func plainHost(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(host), ":80"), ":443")
}

var beyondASCII = regexp.MustCompile(`[^\x00-\x7f]`)

// asciiHost spells a Unicode name as browsers send it (RFC 3492). The standard library offers that only as a step of
// writing a request.
func asciiHost(name string) string {
	if !beyondASCII.MatchString(name) {
		return name
	}
	written := new(bytes.Buffer)
	if (&http.Request{URL: &url.URL{Host: name}}).Write(written) != nil {
		return name
	}
	req, err := http.ReadRequest(bufio.NewReader(written))
	if err != nil || req.Host == "" {
		return name
	}
	return req.Host
}

// resolve returns the path and query that the backend is asked for, or "" if the location is not on this site.
// base is the URI of the body that holds the tag.
func (a *Assembly) resolve(l *location, base string) string {
	if l.uri != "" && l.host == "" && a.Prefix == "" {
		return l.uri
	}
	return a.resolveForRequest(l, base)
}

func (a *Assembly) resolveForRequest(l *location, base string) string {
	if l.variables {
		return a.resolveForRequest(parseURL(a.visitor.substitute(l.text)), base)
	}
	if l.relative != nil {
		parent, err := url.ParseRequestURI(base)
		if err != nil {
			return ""
		}
		return parent.ResolveReference(l.relative).RequestURI()
	}
	if l.host != "" && l.host != a.Request.Host && l.host != plainHost(a.Request.Host) {
		return ""
	}
	// A backend that knows its public prefix writes it into its URLs, and does not expect it back.
	if prefix := strings.TrimSuffix(a.Prefix, "/"); strings.HasPrefix(l.uri, prefix+"/") {
		return l.uri[len(prefix):]
	}
	return l.uri
}

// substitute fills in a URL's variables. A value stays within its path segment or parameter.
func (c *visitor) substitute(text string) string {
	result := ""
	from := 0
	for _, match := range variablePattern.FindAllStringIndex(text, -1) {
		result += text[from:match[0]]
		result += c.urlValue(parseVariable(text[match[0]:match[1]]), strings.Contains(result, "?"))
		from = match[1]
	}
	return result + text[from:]
}

func (c *visitor) urlValue(v *variable, inQuery bool) string {
	value := c.value(v)
	if value == "" {
		return v.fallback
	}
	if v.name == "HTTP_HOST" {
		return value
	}
	if v.name == "QUERY_STRING" && v.key == "" && inQuery {
		return queryUnsafe.Replace(value)
	}
	if !inQuery && (value == "." || strings.Contains(value, "..")) {
		return v.fallback // some backends decode %2F before they resolve dots
	}
	if v.name == "REQUEST_PATH" && !inQuery {
		return c.request.URL.EscapedPath()
	}
	return strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
}
