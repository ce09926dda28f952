// Package htaccess reads the cache rules that a LiteSpeed server takes from an .htaccess file, and
// puts them in the terms of the middleware's settings. The plugin uses it for the rules that a site
// reports, and the command line for "lscache import".
//
// A line is either translated or named as a Problem. Nothing is guessed.
package htaccess

import (
	"regexp"
	"strings"
)

// These bound the work that one file can add to each request.
const (
	maxNames         = 256
	maxLabels        = 8
	maxConditionText = 12 << 10
	maxPatternWeight = 32 << 10
	maxDepth         = 64
)

// Rules is what one file says.
type Rules struct {
	// Preset is that of the CMS whose plugin has written a block in the file, or empty.
	Preset string

	VaryCookies []string
	DropQuery   []string
	NoCache     string // a condition for the requests that are neither looked up nor stored; empty: none
	Labels      []*Label
	NoAutoFlush bool

	Problems []*Problem
	Guards   []*Guard

	lostLabel bool // a rule that sets a label is among the problems
}

// Label is a vary value, and the condition under which a request gets it.
type Label struct {
	Value string
	If    string
}

// Problem is a line that a LiteSpeed server obeys, and that has no translation.
type Problem struct {
	Line  int
	Text  string
	Cause string
}

// Guard is an access rule. The web server applies it, so it does not protect what the cache serves.
type Guard struct {
	Line  int
	Text  string
	Paths string // a condition that covers at least the requests which the rule guards
}

type parser struct {
	rules    *Rules
	folder   string
	sections []*directive // those that are open
	conds    []*directive // the RewriteCond lines that wait for their rule
	weight   int          // of the patterns so far
}

var (
	wordPressMarker = regexp.MustCompile(`(?i)^#+\s*BEGIN\s+LSCACHE\b`)
	liteSpeedModule = regexp.MustCompile(`(?i)^(?:litespeed|mod_litespeed\.c)$`)
	cookieName      = regexp.MustCompile("^[-!#$%&'+.^_`|~0-9A-Za-z]+$")
	parameterName   = regexp.MustCompile(`^[^*=;&,"'{\s\pC\pZ]*\*?$`)
)

// Parse reads the text of a file. folder is the URL path of the file's folder, with a slash at both ends.
func Parse(text, folder string) *Rules {
	p := &parser{rules: &Rules{}, folder: folder}
	for _, d := range directivesOf(text) {
		if len(p.sections) > maxDepth {
			refuse(p, d, "sections are nested too deeply, so the rest of the file is not read")
			break
		}
		read(p, d)
	}
	return p.rules
}

func read(p *parser, d *directive) {
	switch {
	case d.name == "#":
		recognisePlugin(p.rules, d.text)
	case strings.HasPrefix(d.name, "</"):
		if len(p.sections) > 0 {
			p.sections = p.sections[:len(p.sections)-1]
		}
	case strings.HasPrefix(d.name, "<"):
		p.sections = append(p.sections, d)
	case d.name == "rewritecond":
		p.conds = append(p.conds, d)
	case d.name == "rewriterule":
		readRewriteRule(p, d)
		p.conds = nil
	case isAccessRule(d):
		noteGuard(p, d, guardedPaths(p))
	case inModule(p, "!"): // a LiteSpeed server skips this section
	case strings.HasPrefix(d.name, "cache"):
		readCacheDirective(p, d)
	case inModule(p, "") && d.name != "rewriteengine" && d.name != "rewritebase":
		refuse(p, d, onlyLiteSpeed)
	}
}

const onlyLiteSpeed = "it is no cache rule, and other web servers skip <IfModule LiteSpeed>; if the site needs it, copy it out of that section"

// recognisePlugin goes by the comments that each plugin writes. Three of them use the same markers.
func recognisePlugin(rules *Rules, comment string) {
	switch {
	case wordPressMarker.MatchString(comment):
		rules.Preset = "wordpress"
	case rules.Preset != "":
	case strings.Contains(comment, "/lscps"):
		rules.Preset = "prestashop"
	case strings.Contains(comment, "joomla_remember_me"):
		rules.Preset = "joomla"
	case strings.Contains(comment, "vary=isSafari"):
		rules.Preset = "opencart"
	}
}

// inModule reports whether the line is inside <IfModule LiteSpeed>, or with the sign "!" inside its opposite.
func inModule(p *parser, sign string) bool {
	for _, section := range p.sections {
		if section.name == "<ifmodule" && len(section.args) > 0 && strings.HasPrefix(section.args[0], sign) &&
			liteSpeedModule.MatchString(section.args[0][len(sign):]) {
			return true
		}
	}
	return false
}

// narrowingSection returns an open section that limits its lines to some requests, or nil.
func narrowingSection(p *parser) *directive {
	for _, section := range p.sections {
		if section.name != "<ifmodule" {
			return section
		}
	}
	return nil
}

func refuse(p *parser, d *directive, cause string) {
	p.rules.Problems = append(p.rules.Problems, &Problem{Line: d.line, Text: d.text, Cause: cause})
}

func readCacheDirective(p *parser, d *directive) {
	args := strings.ToLower(strings.Join(d.args, " "))
	switch {
	case narrowingSection(p) != nil:
		refuse(p, d, "it is inside "+narrowingSection(p).text)
	case d.name == "cachekeymodify" && len(d.args) > 0:
		for _, change := range d.args {
			modifyKey(p, d, change)
		}
	case d.name == "cachelookup" && (args == "on" || args == "public on" || args == "private on"):
	case d.name == "cacheengine" && strings.HasPrefix(args, "on"):
	case d.name == "cachelookup" && (args == "off" || args == "public off"):
		addNoCache(p, d, matcher("PathPrefix", p.folder))
	case d.name == "cachedisable" && len(d.args) == 2 && strings.HasPrefix(args, "public /"):
		addNoCache(p, d, matcher("PathPrefix", p.folder+d.args[1][1:]))
	default:
		refuse(p, d, "no setting says the same; to store responses that name no lifetime, write a rule with a ttl")
	}
}

func modifyKey(p *parser, d *directive, change string) {
	name := strings.TrimPrefix(change, "-qs:")
	// In a list of settings, three dots stand for the preset's names.
	if name == change || name == "" || name == "..." || !parameterName.MatchString(name) || strings.HasPrefix(name, "[") {
		refuse(p, d, "only -qs: with a parameter's name, or the start of one and *, can be translated")
		return
	}
	p.rules.DropQuery = addName(p, d, p.rules.DropQuery, name)
}

func addVaryCookies(p *parser, d *directive, list string) {
	for _, name := range strings.Split(list, ",") {
		name = strings.TrimSpace(name)
		switch {
		case name == "":
		case name == "..." || !cookieName.MatchString(name) || strings.Contains(name, "'"):
			refuse(p, d, quote(name)+" is not a cookie's name")
		default:
			p.rules.VaryCookies = addName(p, d, p.rules.VaryCookies, name)
		}
	}
}

func addName(p *parser, d *directive, names []string, name string) []string {
	if contains(names, name) {
		return names
	}
	if len(names) >= maxNames {
		refuse(p, d, quote(name)+" is past the limit of 256 names")
		return names
	}
	return append(names, name)
}

func addNoCache(p *parser, d *directive, condition string) {
	joined := Either(p.rules.NoCache, condition)
	if len(joined) > maxConditionText {
		refuse(p, d, "the rules that say no-cache are too long together")
		return
	}
	p.rules.NoCache = joined
}

func contains(list []string, item string) bool {
	for _, other := range list {
		if other == item {
			return true
		}
	}
	return false
}
