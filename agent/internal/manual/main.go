// Command manual writes the reference pages that come from declarations in the code, so that they
// cannot drift from it. Run it from the root of the project, with `make reference`.
package main

import (
	"fmt"
	"log"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

const folder = "docs/reference"

// generated holds the function that writes each page.
var generated = map[string]func(*page){
	"flags.md":    writeFlags,
	"reasons.md":  writeReasons,
	"settings.md": writeSettings,
	"presets.md":  writePresets,
	"metrics.md":  writeMetrics,
}

func main() {
	for name := range generated {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(render(name)), 0o644); err != nil {
			log.Fatal(err)
		}
	}
}

func render(name string) string {
	p := &page{}
	p.WriteString("<!-- `make reference` writes this page from the declarations in the code. Edit those, not the page. -->\n")
	generated[name](p)
	return p.String()
}

// page is Markdown under construction. Each block starts with the blank line that sets it apart.
type page struct{ strings.Builder }

func (p *page) block(text string) {
	fmt.Fprintf(p, "\n%s\n", text)
}

func (p *page) table(columns ...string) {
	p.WriteString("\n")
	p.row(columns...)
	p.WriteString(strings.Repeat("|---", len(columns)) + "|\n")
}

func (p *page) row(cells ...string) {
	for _, cell := range cells {
		fmt.Fprintf(p, "| %s ", escapeCell(cell))
	}
	p.WriteString("|\n")
}

// escapeCell keeps text from being read as the end of a cell or, outside code, as a tag or emphasis.
func escapeCell(text string) string {
	var cell strings.Builder
	plain := strings.NewReplacer("<", "&lt;", "*", `\*`)
	end := 0
	for _, span := range inlineCode.FindAllStringIndex(text, -1) {
		cell.WriteString(plain.Replace(text[end:span[0]]) + text[span[0]:span[1]])
		end = span[1]
	}
	cell.WriteString(plain.Replace(text[end:]))
	return strings.NewReplacer("|", `\|`, "\n", " ").Replace(cell.String())
}

var inlineCode = regexp.MustCompile("``.+?``|`[^`\n]+`")

// code marks text as code, even if it has backticks of its own, as a condition does.
func code(text string) string {
	switch {
	case text == "":
		return ""
	case strings.Contains(text, "`"):
		return "`` " + text + " ``"
	}
	return "`" + text + "`"
}
