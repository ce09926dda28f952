package htaccess

import (
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/textfile"
)

// directive is one logical line. A section's name keeps its bracket, as in "<files" and "</files".
type directive struct {
	line int
	text string
	name string // lower case; "#" for a comment
	args []string
}

var (
	// Apache ends a word at a space that no backslash or quote protects. LiteSpeed also takes quotes inside flags.
	word = regexp.MustCompile(`"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|\[[Ee]=["'].*\]|(?:\\.|\S)+`)
	flag = regexp.MustCompile(`(?:"[^"]*"|'[^']*'|[^,])+`)

	// The flags of mod_rewrite. Anything else after a comma goes on with the value before it.
	flagName = regexp.MustCompile(`(?i)^(?:B|BNP|C|chain|DPI|END|F|forbidden|G|gone|L|last|N|next|NC|nocase|NE|noescape|NS|NV|OR|ornext|` +
		`P|proxy|PT|QSA|QSD|QSL|R|redirect)$|^\w+=`)
	quotes = strings.NewReplacer(`"`, "", `'`, "")
)

// directivesOf joins the lines that end in a backslash, and leaves out the empty ones.
func directivesOf(text string) []*directive {
	var directives []*directive
	var parts []string
	lines := append(textfile.Lines(strings.TrimPrefix(text, "\ufeff")), "")
	for i, line := range lines {
		if strings.HasSuffix(line, `\`) {
			parts = append(parts, strings.TrimSuffix(line, `\`))
			continue
		}
		if joined := strings.TrimSpace(strings.Join(parts, "") + line); joined != "" {
			directives = append(directives, newDirective(i+1-len(parts), joined))
		}
		parts = nil
	}
	return directives
}

func newDirective(line int, text string) *directive {
	d := &directive{line: line, text: text, name: "#"}
	if text[0] == '#' {
		return d
	}
	if text[0] == '<' {
		text = strings.TrimSuffix(text, ">")
	}
	words := word.FindAllString(text, -1)
	d.name = strings.ToLower(words[0])
	for _, arg := range words[1:] {
		d.args = append(d.args, unquote(arg))
	}
	return d
}

func unquote(arg string) string {
	if len(arg) >= 2 && (arg[0] == '"' || arg[0] == '\'') && arg[len(arg)-1] == arg[0] {
		return arg[1 : len(arg)-1]
	}
	return arg
}

// flagsOf reads the [A,B=c] that follows the two arguments of a RewriteRule or a RewriteCond.
// It reports false if something else stands there.
func flagsOf(d *directive) ([]string, bool) {
	if len(d.args) < 3 || strings.HasPrefix(d.args[2], "#") {
		return nil, len(d.args) >= 2
	}
	text := strings.Join(d.args[2:], " ")
	end := strings.Index(text, "]")
	if !strings.HasPrefix(text, "[") || end < 0 {
		return nil, false
	}
	var flags []string
	for _, item := range flag.FindAllString(text[1:end], -1) {
		item = strings.TrimSpace(quotes.Replace(item))
		if last := len(flags) - 1; last >= 0 && strings.Contains(flags[last], ":") && !flagName.MatchString(item) {
			flags[last] = flags[last] + "," + item
		} else {
			flags = append(flags, item)
		}
	}
	return flags, true
}

// hasFlag looks for a flag by its short or its long name, whatever its value.
func hasFlag(flags []string, short, long string) bool {
	for _, item := range flags {
		name, _, _ := strings.Cut(item, "=")
		if strings.EqualFold(name, short) || strings.EqualFold(name, long) {
			return true
		}
	}
	return false
}
