package warm

import (
	"cmp"
	"encoding/csv"
	"iter"
	"regexp"
	"slices"
	"strings"
)

const (
	separators = ",;\t|"
	sampleRows = 200
)

var (
	hostFirst = regexp.MustCompile(`(?i)^(?:[-a-z0-9]+\.)+[a-z]{2,}(?::\d+)?/`)
	image     = regexp.MustCompile(`(?i)\.(?:png|jpe?g|gif|webp|avif|svg)$`)
	prose     = regexp.MustCompile(`^[^\s#]+ [^\s#]|\d%$`) // no part of a URL, nor a comment after one
	urlFirst  = regexp.MustCompile(`(?i)^https?://[^\s/]`)
	// What analytics tools write in place of a page, and the row that sums the others.
	noPage = regexp.MustCompile(`(?i)^(?:\(.*\)|(?:grand )?totals?:?|[-:]*|\x60{3}\w*)$`)
)

// table is a way to read a text as rows. Exports name their columns in any language, or not at all,
// so the column is found by what it holds. A heading only decides between columns that both hold addresses.
type table struct {
	separator rune
	column    int
	start     int // the line of the first row that has an address in it
	width     int
	headed    bool
	rows      int // those of the sample that have the width and an address
}

func isAddress(cell string) bool {
	cell = strings.TrimLeft(bullet.ReplaceAllLiteralString(cell, ""), `<'"“‘`)
	return urlFirst.MatchString(cell) || strings.HasPrefix(cell, "/") || hostFirst.MatchString(cell)
}

// rowsOf yields each row with its first line.
func rowsOf(text string, separator rune) iter.Seq2[int, []string] {
	return func(yield func(int, []string) bool) {
		reader := csv.NewReader(strings.NewReader(text))
		reader.Comma, reader.LazyQuotes, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, true, -1, separator != '\t'
		// With these settings, the only error is the end of the text.
		for cells, err := reader.Read(); err == nil; cells, err = reader.Read() {
			line, _ := reader.FieldPos(0)
			for i, cell := range cells {
				cells[i] = trim(cell)
			}
			if !yield(line, cells) {
				return
			}
		}
	}
}

// findTable returns nil for a plain list, whose URLs may hold separators of their own.
func findTable(text string) *table {
	var best *table
	for _, separator := range separators {
		if found := tableWith(text, separator); found != nil && (best == nil || found.beats(best)) {
			best = found
		}
	}
	return best
}

func (t *table) beats(other *table) bool {
	if t.headed != other.headed {
		return t.headed
	}
	return cmp.Or(t.rows-other.rows, t.width-other.width) > 0
}

func tableWith(text string, separator rune) *table {
	var above []string // the last row before the first address
	var sample [][]string
	var lines []int
	for line, cells := range rowsOf(text, separator) {
		switch {
		case strings.HasPrefix(cells[0], "# ") && len(cells) != len(above):
		case slices.ContainsFunc(cells, isAddress):
			sample, lines = append(sample, cells), append(lines, line)
		case sample == nil && !noPage.MatchString(strings.Join(cells, "")) && !slices.ContainsFunc(cells, isNumber):
			above = cells
		}
		if len(sample) == sampleRows || (sample == nil && line > sampleRows) {
			break
		}
	}
	t := &table{separator: separator, width: commonWidth(sample)}
	if t.width < 2 {
		return nil
	}
	t.column = bestColumn(sample, above, t.width)
	for i, cells := range sample {
		if t.column < len(cells) && isAddress(cells[t.column]) {
			t.start = cmp.Or(t.start, lines[i])
			if len(cells) == t.width {
				t.rows++
			}
		}
	}
	t.headed = len(above) >= t.width && !strings.HasPrefix(above[0], "#") && !strings.Contains(strings.Join(above, ""), "://")
	if t.rows == 0 || (!t.headed && !t.isEvident(sample)) {
		return nil
	}
	return t
}

var number = regexp.MustCompile(`^[-+]?\d[\d.,]*%?$`)

func isNumber(cell string) bool { return number.MatchString(cell) }

// isEvident judges a table without a heading. It needs rows of one width, and more than a URL's own commas.
func (t *table) isEvident(sample [][]string) bool {
	if t.column > 0 {
		return t.rows*2 > len(sample)
	}
	if t.separator == '\t' || t.rows*10 < len(sample)*9 {
		return false // A list ends each line at a tab too.
	}
	if slices.ContainsFunc(sample[0][1:], prose.MatchString) {
		return true
	}
	// The commas of ?ids=1,2 and /@52.5,13.4 are part of the URL.
	return slices.ContainsFunc(sample, func(cells []string) bool { return !strings.ContainsAny(cells[0], "?@") }) &&
		(len(sample) > 1 || slices.ContainsFunc(sample[0][1:], isNumber))
}

func commonWidth(rows [][]string) int {
	counts, width := map[int]int{}, 0
	for _, cells := range rows {
		if counts[len(cells)]++; counts[len(cells)] > counts[width] {
			width = len(cells)
		}
	}
	return width
}

// bestColumn prefers, of the columns that mostly hold addresses, the first with a fitting name, and else the fullest.
func bestColumn(rows [][]string, names []string, width int) int {
	counts := make([]int, width)
	for _, cells := range rows {
		for i, cell := range cells[:min(len(cells), width)] {
			if isAddress(cell) {
				counts[i] += 3
			}
			if image.MatchString(cell) && isAddress(cell) {
				counts[i]-- // so that a page's column wins over that of its picture
			}
		}
	}
	most := slices.Max(counts)
	for i, name := range names[:min(len(names), width)] {
		if counts[i]*2 > most && heading.MatchString(name) {
			return i
		}
	}
	return slices.Index(counts, most)
}

// read passes over titles, totals and the other tables of a report. Any other row without an address is reported.
func (t *table) read(text string, yield func(item) error) error {
	elsewhere := false
	for line, cells := range rowsOf(text, t.separator) {
		cell := ""
		if t.column < len(cells) {
			cell = wholeLine(cells[t.column])
		}
		if isAddress(cell) {
			elsewhere = false
		} else {
			if elsewhere = elsewhere || strings.HasPrefix(cells[0], "#"); elsewhere || line < t.start || heading.MatchString(cell) {
				continue
			}
			if at := slices.IndexFunc(cells, isAddress); len(cells) != t.width && at >= 0 {
				cell = cells[at] // The row has lost or gained a cell.
			} else if noPage.MatchString(cell) {
				continue
			}
		}
		if err := yield(item{line: line, text: cell}); err != nil {
			return err
		}
	}
	return nil
}
