package httpx

import (
	"regexp"
	"strconv"
	"strings"
)

// This file reads the syntax that HTTP header fields share (RFC 9110, 5.6).

// MaxSeconds stands for any larger number of seconds (RFC 9111, 1.2.2).
const MaxSeconds = 1 << 31

var (
	member = regexp.MustCompile(`(?s)(?:[^,"]|"(?:[^"\\]|\\.)*"|")+`)
	escape = regexp.MustCompile(`(?s)\\(.)`)
	token  = regexp.MustCompile("^[-!#$%&'*+.^_`|~0-9A-Za-z]+$")
)

// First returns the first line of a field, or "".
func First(lines []string) string {
	if len(lines) == 0 {
		return ""
	}
	return lines[0]
}

// Join combines the lines of a list field.
func Join(lines []string) string {
	switch len(lines) {
	case 0:
		return ""
	case 1:
		return lines[0]
	}
	return strings.Join(lines, ", ")
}

// Trim removes the spaces and tabs around text.
func Trim(text string) string {
	return strings.Trim(text, " \t")
}

// List returns the trimmed, non-empty members of a list. A comma inside quotes does not split.
// A quote that is never closed is an ordinary byte, so it cannot hide the members after it.
func List(text string) []string {
	if strings.IndexByte(text, '"') < 0 {
		return Split(text, ",")
	}
	return compact(member.FindAllString(text, -1))
}

// Split returns the trimmed, non-empty parts of text. Quotes mean nothing to it.
func Split(text, separator string) []string {
	return compact(strings.Split(text, separator))
}

func compact(parts []string) []string {
	kept := 0
	for _, part := range parts {
		trimmed := strings.Trim(part, " \t")
		if trimmed != "" {
			parts[kept] = trimmed
			kept++
		}
	}
	return parts[:kept]
}

// Pair splits a member into its name, in lower case, and its unquoted argument.
func Pair(text string) (string, string) {
	name, argument, _ := strings.Cut(text, "=")
	return strings.ToLower(Trim(name)), Unquote(Trim(argument))
}

// Unquote returns the content of a quoted string, and any other text as it is.
func Unquote(text string) string {
	last := len(text) - 1
	if last < 1 || text[0] != '"' || text[last] != '"' {
		return text
	}
	return escape.ReplaceAllString(text[1:last], "$1")
}

// IsToken reports whether text can be the name of a field.
func IsToken(text string) bool {
	return token.MatchString(text)
}

// Number reads a run of digits, and returns -1 for anything else. It saturates at the largest int64.
func Number(text string) int64 {
	if text == "" || strings.Trim(text, "0123456789") != "" {
		return -1
	}
	// Overflow is the only error left, and ParseInt then returns the largest value.
	number, _ := strconv.ParseInt(text, 10, 64)
	return number
}

// Millis reads a number of seconds as milliseconds, and returns -1 if it is malformed.
func Millis(text string) int64 {
	seconds := Number(text)
	if seconds < 0 {
		return -1
	}
	if seconds > MaxSeconds {
		seconds = MaxSeconds
	}
	return seconds * 1000
}
