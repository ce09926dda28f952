package esi

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
)

// variableSyntax is $(NAME), $(NAME{key}) and either with |default or |'default'.
const variableSyntax = `\$\(([A-Z][A-Z0-9_]*)(?:\{'?([^{}']*)'?\})?(?:\|(?:'([^']*)'|([^()']*)))?\)`

var (
	variablePattern = regexp.MustCompile(variableSyntax)
	versionPattern  = regexp.MustCompile(`(?:MSIE |Mozilla/)(\d+(?:\.\d+)?)`)
)

type variable struct {
	name     string
	key      string
	fallback string
	header   string // the request header that it reads, if any
}

// parseVariable reads text that variablePattern has matched.
func parseVariable(text string) *variable {
	match := variablePattern.FindStringSubmatch(text)
	v := &variable{name: match[1], key: match[2], fallback: match[3] + match[4]}
	if strings.HasPrefix(v.name, "HTTP_") && v.name != "HTTP_HOST" {
		v.header = http.CanonicalHeaderKey(strings.ReplaceAll(v.name[len("HTTP_"):], "_", "-"))
	}
	return v
}

// visitor answers a template's questions about the request.
type visitor struct {
	request *http.Request
	// consulted is set once a header has been read: the page then depends on more than its URL.
	consulted bool
}

// value returns the variable's value, not escaped and without its default.
func (c *visitor) value(v *variable) string {
	if v.header != "" {
		c.consulted = true
		return c.header(v)
	}
	switch v.name {
	case "HTTP_HOST":
		return c.request.Host
	case "REQUEST_PATH":
		return c.request.URL.Path
	case "QUERY_STRING":
		if v.key == "" {
			return c.request.URL.RawQuery
		}
		return c.request.URL.Query().Get(v.key)
	}
	return ""
}

func (c *visitor) header(v *variable) string {
	lines := c.request.Header[v.header]
	if v.header == "Cookie" {
		return cookieValue(strings.Join(lines, "; "), v.key)
	}
	text := strings.Join(lines, ", ")
	if v.key == "" {
		return text
	}
	switch v.header {
	case "Accept-Language":
		return strconv.FormatBool(listsLanguage(text, v.key))
	case "User-Agent":
		return agentProperty(text, v.key)
	}
	return ""
}

func cookieValue(header, name string) string {
	if name == "" {
		return header
	}
	for _, pair := range strings.Split(header, ";") {
		if key, value, _ := strings.Cut(strings.TrimSpace(pair), "="); key == name {
			return value
		}
	}
	return ""
}

// listsLanguage reports whether Accept-Language names the language or one of its regions.
func listsLanguage(header, language string) bool {
	list := "," + strings.ToLower(strings.ReplaceAll(header, " ", "")) + ","
	item := "," + strings.ToLower(language)
	return strings.Contains(list, item+",") || strings.Contains(list, item+";") || strings.Contains(list, item+"-")
}

// agentProperty gives the answers that ESI 1.0, 4.1 lists.
func agentProperty(agent, key string) string {
	switch key {
	case "browser":
		return firstNamed(agent, []string{"MSIE", "MSIE", "Mozilla", "MOZILLA"})
	case "os":
		return firstNamed(agent, []string{"Windows", "WIN", "Mac", "MAC", "X11", "UNIX", "Linux", "UNIX"})
	case "version":
		if matches := versionPattern.FindAllStringSubmatch(agent, 2); len(matches) > 0 {
			return matches[len(matches)-1][1]
		}
	}
	return ""
}

// firstNamed takes pairs of a word to look for and the answer that it gives.
func firstNamed(agent string, pairs []string) string {
	for i := 0; i < len(pairs); i += 2 {
		if strings.Contains(agent, pairs[i]) {
			return pairs[i+1]
		}
	}
	return "OTHER"
}
