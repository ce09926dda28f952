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
	wrapped = regexp.MustCompile(`^(?:["“]([^"”]*)["”]|<([^>]*)>|'(.*)'$|([^\t]*))`)
	heading = regexp.MustCompile(`(?i)^(urls?|address|loc|links?|pages?)$`)
)

// readList takes one address from each line that has one.
func readList(text string, yield func(item) error) error {
	number, first := 0, true
	for line := range strings.Lines(lineEnds.Replace(text)) {
		number++
		line = strings.TrimFunc(comment.ReplaceAllLiteralString(line, ""), isBlank)
		address := strings.TrimFunc(strings.Join(wrapped.FindStringSubmatch(line)[1:], ""), isBlank)
		if address == "" {
			continue
		}
		if !first || !heading.MatchString(address) {
			if err := yield(item{line: number, text: address}); err != nil {
				return err
			}
		}
		first = false
	}
	return nil
}

// isBlank includes zero-width spaces, the byte-order marks of joined files, and DOS's end of file.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a'
}
