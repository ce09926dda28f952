package spelling

import (
	"regexp"
	"strings"
)

// Word processors and blogs turn straight quotes into the curly ones.
const quotes = "\"'`‘’‚“”„«»‹›´"

var (
	// Brackets alone are no sign, since PHP's names have them: filter[size]. Nor is the .* of .AspNetCore.*
	patternSign = regexp.MustCompile(`^\^|[|()\\?{}]|\$$|\.\+|\[(?:\^|[^\]]*(?:a-[fz]|A-[FZ]|0-9))|\][*+]|^[^.]*\.\*|[_-]\.\*`)
	plainStart  = regexp.MustCompile(`^[^|()\\?{}$\[.*+]*`)
	wholeGroup  = regexp.MustCompile(`^\^?\((?:\?:)?([^()]*)\)[^|]*$`)
	// Separators of other scripts, and what a list or a query leaves at a name's edges.
	listSign = regexp.MustCompile(`[,;&，、；\s\pZ]+`)
)

// Unquoted takes off the quotes that stand around a text.
func Unquoted(text string) string {
	return strings.Trim(text, quotes)
}

// DoubtName says why no cookie or parameter can have this name, or returns "". With a cause come the
// names that were probably meant, in which a final * makes a prefix; nil if there is no telling.
func DoubtName(name string) (string, []string) {
	var cause string
	switch {
	case Unquoted(name) != name:
		cause = "the quotes are part of the name"
	case strings.HasPrefix(name, "?") || listSign.MatchString(strings.ReplaceAll(strings.TrimSpace(name), " ", "")) || strings.TrimSpace(name) != name:
		cause = "the separator is part of the name"
	case patternSign.MatchString(name):
		cause = "a name is no regular expression"
	default:
		return "", nil
	}
	var meant []string
	for _, word := range listSign.Split(name, -1) {
		if word = strings.TrimPrefix(Unquoted(word), "?"); word == "" {
			continue
		}
		names := namesOf(word)
		if names == nil {
			return cause, nil
		}
		meant = append(meant, names...)
	}
	return cause, meant
}

// namesOf returns names that cover all that a regular expression is likely to match.
func namesOf(word string) []string {
	if !patternSign.MatchString(word) {
		return []string{word}
	}
	if group := wholeGroup.FindStringSubmatch(word); group != nil {
		word = group[1]
	} else if before, _, grouped := strings.Cut(word, "("); grouped && !strings.Contains(word[strings.LastIndex(word, ")")+1:], "|") {
		word = before
	}
	var names []string
	for _, choice := range strings.Split(word, "|") {
		choice = strings.TrimPrefix(choice, "^")
		stem := plainStart.FindString(choice)
		if stem != "" && strings.HasPrefix(choice[len(stem):], "?") {
			stem = stem[:len(stem)-1]
		}
		if stem == "" {
			return nil
		}
		names = append(names, stem+"*")
	}
	return names
}
