package cli

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// output writes a command's result. URLs and tags come from visitors and backends, so all that it
// prints goes through plain.
type output struct {
	command *cobra.Command
	json    bool
	table   *tabwriter.Writer
}

func newOutput(command *cobra.Command) *output {
	out := &output{command: command}
	command.Flags().SortFlags = false
	command.Flags().BoolVar(&out.json, "json", false, "print JSON, for scripts")
	return out
}

// result prints value with --json, and otherwise calls text, which prints with line and row.
func (o *output) result(value any, text func()) error {
	if o.json {
		data, err := encodeJSON(value, "  ")
		if err == nil {
			_, err = o.command.OutOrStdout().Write(data)
		}
		return err
	}
	return o.text(text)
}

func (o *output) text(write func()) error {
	var buffer bytes.Buffer
	o.table = tabwriter.NewWriter(&buffer, 0, 0, 2, ' ', 0)
	write()
	_ = o.table.Flush() // A buffer takes everything.
	_, err := buffer.WriteTo(o.command.OutOrStdout())
	return err
}

// row prints cells that line up with those of the rows around it.
func (o *output) row(cells ...string) {
	escaped := make([]string, len(cells))
	for i, cell := range cells {
		escaped[i] = plain(cell)
	}
	fmt.Fprintln(o.table, strings.TrimRight(strings.Join(escaped, "\t"), "\t"))
}

func (o *output) line(format string, args ...any) {
	o.row(fmt.Sprintf(format, args...))
}

// note is for people, and stays out of what a pipe gets.
func (o *output) note(format string, args ...any) {
	fmt.Fprintln(o.command.ErrOrStderr(), plain(fmt.Sprintf(format, args...)))
}

// plain writes as escapes what a terminal would obey or hide: controls, direction marks and invalid bytes.
func plain(text string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			b.WriteString(text[:size])
		} else {
			b.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return b.String()
}

func plainLines(text string) string {
	lines := strings.Split(strings.ReplaceAll(strings.TrimSpace(text), "\t", "  "), "\n")
	for i, line := range lines {
		lines[i] = plain(line)
	}
	return strings.Join(lines, "\n")
}

// encodeJSON also escapes the unprintable characters that JSON allows, such as the C1 controls.
func encodeJSON(value any, indent string) ([]byte, error) {
	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return nil, err
	}
	var data []byte
	for _, r := range encoded.String() {
		if r == '\n' || strconv.IsPrint(r) {
			data = utf8.AppendRune(data, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			data = fmt.Appendf(data, `\u%04x`, unit)
		}
	}
	return data, nil
}

func isTerminal(stream io.Writer) bool {
	file, ok := stream.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// counted writes "1 entry" and "1,200 entries".
func counted[N int | int64](n N, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return humanize.Comma(int64(n)) + " " + many
}

// span writes seconds in their two largest units.
func span(seconds int64) string {
	switch {
	case seconds < 60:
		return fmt.Sprintf("%ds", max(seconds, 0))
	case seconds < 3600:
		return fmt.Sprintf("%dm%02ds", seconds/60, seconds%60)
	case seconds < 86400:
		return fmt.Sprintf("%dh%02dm", seconds/3600, seconds%3600/60)
	default:
		return fmt.Sprintf("%dd%02dh", seconds/86400, seconds%86400/3600)
	}
}
