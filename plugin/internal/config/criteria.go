package config

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spelling"
	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

const maxCriteria = 1000

var (
	criterionStart   = regexp.MustCompile(`(?i)[,;]\s*((?:in|ex)clude\s)`)
	criterionPattern = regexp.MustCompile(`^(\S+) (\S+?):? (.+)$`)
)

// Criteria says which responses are filled in the background. Everything is, unless an exclude
// line matches and no include line does; the order of the lines does not count.
type Criteria struct {
	includes []*criterion
	excludes []*criterion
	doubts   []string // about the lines of the latest add
}

type criterion struct {
	header string
	text   string // a part of the header's value; "*": any value

	clients *Addresses // Client-IP

	shortest, longest int64 // Content-Length, both included
}

func readCriteria(fill *section) *Criteria {
	criteria := &Criteria{}
	criteria.addFrom(fill, "criteria", fill.lines("criteria", fill.node("criteria"), criterionStart))
	if path := fill.text("criteriaFile"); path != "" {
		if text, found := fill.readFile("criteriaFile", path); found {
			criteria.addFrom(fill, "criteriaFile", textfile.Lines(text))
		}
	} else if len(criteria.includes) > 0 && len(criteria.excludes) == 0 {
		fill.doubt("criteria", `include only makes exceptions to exclude, so these lines change nothing; add "exclude Host *"`)
	}
	return criteria
}

func (c *Criteria) addFrom(fill *section, key string, lines []string) {
	fill.check(key, c.add(lines))
	for _, doubt := range c.doubts {
		fill.doubt(key, doubt)
	}
}

// ParseCriteria reads lines of the form "include|exclude NAME VALUE", blank lines and # comments.
func ParseCriteria(lines []string) (*Criteria, error) {
	criteria := &Criteria{}
	err := criteria.add(lines)
	return criteria, err
}

func (c *Criteria) add(lines []string) error {
	c.doubts = nil
	for i, line := range lines {
		line = strings.Join(strings.Fields(line), " ")
		if line == "" || line[0] == '#' {
			continue
		}
		if err := c.addLine(line); err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return nil
}

func (c *Criteria) addLine(line string) error {
	if len(c.includes)+len(c.excludes) == maxCriteria {
		return fmt.Errorf("the limit is %d criteria", maxCriteria)
	}
	if !utf8.ValidString(line) {
		return errors.New("is not UTF-8; save the file as UTF-8")
	}
	match := criterionPattern.FindStringSubmatch(line)
	if match == nil {
		return errors.New("expected include or exclude, a header name and a value, such as: exclude Content-Type text")
	}
	verb := strings.ToLower(match[1])
	if verb != "include" && verb != "exclude" {
		return fmt.Errorf("unknown word %.20q; did you mean %s?", match[1], spelling.Nearest(verb, []string{"exclude", "include"}))
	}
	parsed, err := parseCriterion(match[2], match[3])
	if err != nil {
		return err
	}
	if cure, guess := doubtCriterion(parsed); cure != "" {
		c.doubts = append(c.doubts, fmt.Sprintf("%.80q matches nothing; %s", line, cure))
		if verb == "exclude" {
			parsed = guess
		}
	}
	if verb == "include" {
		c.includes = append(c.includes, parsed)
	} else {
		c.excludes = append(c.excludes, parsed)
	}
	return nil
}

func parseCriterion(name, value string) (*criterion, error) {
	if !condition.IsToken(name) {
		return nil, fmt.Errorf("%q is not a header name", name)
	}
	value, _, _ = strings.Cut(value, " #")
	value = strings.Trim(value, `"`)
	c := &criterion{header: http.CanonicalHeaderKey(name), text: strings.ToLower(value)}
	var err error
	if value != "*" && c.header == "Client-Ip" {
		c.clients, err = ParseAddresses([]string{value})
	}
	if value != "*" && c.header == "Content-Length" {
		err = c.setLengths(value)
	}
	return c, err
}

func (c *criterion) setLengths(text string) error {
	amount := strings.TrimLeft(text, "<>=")
	size, err := units.ParseSize(amount)
	if err != nil {
		return err
	}
	c.longest = 1<<63 - 1
	switch text[:len(text)-len(amount)] {
	case "<":
		c.longest = size - 1
	case "<=":
		c.longest = size
	case ">":
		c.shortest = size + 1
	case ">=":
		c.shortest = size
	case "", "=":
		c.shortest = size
		c.longest = size
	default:
		return fmt.Errorf("%q is not a comparison; write <1000, >1m or 1000", text)
	}
	return nil
}

// Allows reports whether a fill may go on in the background. With a nil response it answers false
// only if no response could change that, so the caller asks again when the reply has come.
func (c *Criteria) Allows(request http.Header, host string, response http.Header, clientIP string) bool {
	excluded := false
	for _, line := range c.excludes {
		if line.matches(request, host, response, clientIP) {
			excluded = true
			break
		}
	}
	if !excluded {
		return true
	}
	for _, line := range c.includes {
		if line.matches(request, host, response, clientIP) || (response == nil && line.awaitsResponse()) {
			return true
		}
	}
	return false
}

func (c *criterion) awaitsResponse() bool {
	switch c.header {
	case "Client-Ip", "Host", "User-Agent", "Cookie", "Referer", "Range", "Authorization":
		return false
	}
	return true
}

func (c *criterion) matches(request http.Header, host string, response http.Header, clientIP string) bool {
	switch c.header {
	case "Client-Ip":
		return c.text == "*" || c.clients.Contains(clientIP)
	case "Host":
		return c.foundIn([]string{host})
	case "Content-Length":
		length := objectLength(response)
		return length >= 0 && (c.text == "*" || (length >= c.shortest && length <= c.longest))
	}
	return c.foundIn(request[c.header]) || c.foundIn(response[c.header])
}

func (c *criterion) foundIn(values []string) bool {
	for _, value := range values {
		if c.text == "*" || strings.Contains(strings.ToLower(value), c.text) {
			return true
		}
	}
	return false
}

// objectLength returns the length of the whole object, also from a 206, or -1 if it is unknown.
func objectLength(response http.Header) int64 {
	text := response.Get("Content-Length")
	if _, total, partial := strings.Cut(response.Get("Content-Range"), "/"); partial {
		text = total
	}
	length, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return -1
	}
	return length
}
