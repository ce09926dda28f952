package warm

import (
	"regexp"
	"strings"
	"unicode"
)

var (
	lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")
	// A comment needs a space before it, because a URL can have a fragment.
	comment = regexp.MustCompile(`(?:^|[\s\pZ])#.*`)
	// What a spreadsheet or a mail program puts around a URL. A tab starts another column.
	wrapped = regexp.MustCompile(`^(?:["“]([^"”]*)["”]|<([^>]*)>|['‘](.*)['’]$|([^\t]*))`)
	// What a word processor or Markdown puts before one.
	bullet = regexp.MustCompile(`^(?:[-*•]|\d+[.)])[\s\pZ]+`)
	// Words above a list, in any language. One in lower case may be a path that has lost its slash.
	title   = regexp.MustCompile(`^[\p{Lu}\p{Lo}][^/\pC]*$`)
	heading = regexp.MustCompile(`(?i)^(?:(?:top|landing|full|page)[ _]*)*(?:urls?|address(?:es)?|loc|locations?|links?|pages?|paths?)(?: and .*| \+ .*|:)?$`)
)

// readList takes one address from each row of a table, or else from each line that has one.
func readList(text string, yield func(item) error) error {
	text = lineEnds.Replace(text)
	if found := findTable(text); found != nil {
		return found.read(text, yield)
	}
	number, first := 0, true
	for line := range strings.Lines(text) {
		number++
		address := wholeLine(line)
		if address == "" || strings.HasPrefix(address, "sep=") || strings.HasPrefix(address, "```") {
			continue
		}
		if first && (heading.MatchString(address) || title.MatchString(address)) {
			continue
		}
		first = false
		if err := yield(item{line: number, text: address}); err != nil {
			return err
		}
	}
	return nil
}

func wholeLine(line string) string {
	line = bullet.ReplaceAllLiteralString(trim(comment.ReplaceAllLiteralString(line, "")), "")
	return trim(strings.Join(wrapped.FindStringSubmatch(line)[1:], ""))
}

func trim(text string) string { return strings.TrimFunc(text, isBlank) }

// isBlank includes zero-width spaces, the byte-order marks of joined files, and DOS's end of file.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a'
}
