package warm

import (
	"encoding/csv"
	"regexp"
	"slices"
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

// readList takes one address from each line that has one. Under a heading, the list is a table.
func readList(text string, yield func(item) error) error {
	var addressIn func(line string) string
	number := 0
	for line := range strings.Lines(lineEnds.Replace(text)) {
		number++
		// Excel names its separator in a line of its own.
		if trimmed := trim(line); trimmed == "" || trimmed[0] == '#' || strings.HasPrefix(trimmed, "sep=") {
			continue
		}
		if addressIn == nil {
			if addressIn = columnUnder(line); addressIn != nil {
				continue
			}
			addressIn = wholeLine
		}
		if address := addressIn(line); address != "" {
			if err := yield(item{line: number, text: address}); err != nil {
				return err
			}
		}
	}
	return nil
}

func wholeLine(line string) string {
	line = trim(comment.ReplaceAllLiteralString(line, ""))
	return trim(strings.Join(wrapped.FindStringSubmatch(line)[1:], ""))
}

// columnUnder returns what finds the address in the rows under a heading, or nil if line is none.
func columnUnder(line string) func(string) string {
	if heading.MatchString(wholeLine(line)) && !strings.ContainsAny(line, ",;") {
		return wholeLine
	}
	for _, separator := range ",;\t" {
		column := slices.IndexFunc(cells(line, separator), func(name string) bool { return heading.MatchString(trim(name)) })
		if column < 0 || strings.Contains(line, "://") || strings.HasPrefix(trim(line), "/") {
			continue
		}
		return func(row string) string {
			if found := cells(row, separator); column < len(found) {
				return trim(found[column])
			}
			return trim(row)
		}
	}
	return nil
}

func cells(line string, separator rune) []string {
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.LazyQuotes = separator, true
	found, _ := reader.Read() // A row that cannot be split is taken whole.
	return found
}

func trim(text string) string { return strings.TrimFunc(text, isBlank) }

// isBlank includes zero-width spaces, the byte-order marks of joined files, and DOS's end of file.
func isBlank(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a'
}
