package htaccess

import (
	"regexp"
	"strings"
)

var wildcards = strings.NewReplacer(`\*`, "[^/]*", `\?`, "[^/]", `\[!`, "[^", `\[`, "[", `\]`, "]")

var networkFolder = regexp.MustCompile(`/wp-(?:content|admin|includes)/`)

// isAccessRule leaves out the rules that let everybody in.
func isAccessRule(d *directive) bool {
	args := strings.ToLower(strings.Join(d.args, " "))
	return d.name == "deny" || (d.name == "require" && args != "all granted") ||
		(d.name == "allow" && args != "from all") || (d.name == "authtype" && args != "none")
}

func noteGuard(p *parser, d *directive, paths string) {
	p.rules.Guards = append(p.rules.Guards, &Guard{Line: d.line, Text: d.text, Paths: paths})
}

// guardedPaths covers the files that an open <Files> section names. Where that is in doubt, it covers the whole folder.
func guardedPaths(p *parser) string {
	for _, section := range p.sections {
		pattern := filePattern(section)
		if pattern == "" {
			continue
		}
		// A URL may go on after a script's name.
		if strings.HasSuffix(pattern, "$") && !strings.HasSuffix(pattern, `\$`) {
			pattern = strings.TrimSuffix(pattern, "$") + "(?:/|$)"
		}
		whole, err := after(folderPattern(p.folder)+"(?:.*/)?", "[^/]*", pattern)
		if err != nil {
			continue
		}
		// An index file answers for URLs that do not name it.
		compiled, err := compile(p, whole, false)
		if err == nil && !compiled.MatchString(p.folder+"index.php") && !compiled.MatchString(p.folder+"index.html") {
			return matcher("PathRegexp", whole)
		}
	}
	if networkFolder.MatchString(p.folder) {
		return matcher("PathRegexp", folderPattern(p.folder))
	}
	return matcher("PathPrefix", p.folder)
}

// folderPattern matches the start of each URL of a folder. A WordPress network with blogs in folders
// serves WordPress's own folders below each blog too.
func folderPattern(folder string) string {
	return "^" + networkFolder.ReplaceAllString(regexp.QuoteMeta(folder), "(?:/[^/]+)?$0")
}

// filePattern returns the pattern for a file's name, or "" if the section has none.
func filePattern(section *directive) string {
	args := section.args
	switch {
	case section.name == "<filesmatch" && len(args) == 1:
		return args[0]
	case section.name == "<files" && len(args) == 2 && args[0] == "~":
		return args[1]
	case section.name == "<files" && len(args) == 1:
		return "^" + wildcards.Replace(regexp.QuoteMeta(args[0])) + "$"
	}
	return ""
}

// forbiddenPaths covers the requests that a rule with the flag F may refuse, whatever its conditions.
func forbiddenPaths(p *parser, rule *directive, flags []string) string {
	paths, err := pathTest(p, rule.args[0], hasFlag(flags, "NC", "nocase"))
	if err != nil || paths == "" {
		return guardedPaths(p)
	}
	return paths
}
