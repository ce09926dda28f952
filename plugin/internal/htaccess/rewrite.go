package htaccess

import (
	"regexp"
	"strings"
)

const appendedLabel = "%{ENV:LSCACHE_VARY_VALUE}+"

var (
	environmentFlag = regexp.MustCompile(`(?i)^(?:E|env)=([^:]*):?(.*)$`)
	cacheVariable   = regexp.MustCompile(`(?i)\b(?:E|env)=["']?(?:cache-|esi_on)`)
	setsLabel       = regexp.MustCompile(`(?i)vary=`)
	labelValue      = regexp.MustCompile(`^[-.\w]{1,64}$`)

	// These keep a LiteSpeed server from ending a long request, which other servers do not do.
	timeoutVariable = regexp.MustCompile(`(?i)\b(?:E|env)=(?:noabort|noconntimeout)\b`)
)

// readRewriteRule reads a rule with the conditions before it. It leaves alone a rule that does not speak to the cache.
func readRewriteRule(p *parser, d *directive) {
	flags, wellFormed := flagsOf(d)
	if len(p.conds) > 0 && hasFlag(flags, "F", "forbidden") {
		noteGuard(p, d, forbiddenPaths(p, d, flags))
		return
	}
	if inModule(p, "!") {
		return
	}
	if !cacheVariable.MatchString(d.text) {
		if inModule(p, "") && !timeoutVariable.MatchString(d.text) {
			refuseRule(p, d, onlyLiteSpeed)
		}
		return
	}
	switch {
	case !wellFormed:
		refuseRule(p, d, "expected a pattern, a substitution and [flags]")
	case narrowingSection(p) != nil:
		refuseRule(p, d, "it is inside "+narrowingSection(p).text)
	case hasFlag(flags, "C", "chain") || hasFlag(flags, "S", "skip"):
		refuseRule(p, d, "it chains or skips other rules")
	default:
		readVariables(p, d, flags)
	}
}

func refuseRule(p *parser, d *directive, cause string) {
	refuse(p, d, cause)
	p.rules.lostLabel = p.rules.lostLabel || setsLabel.MatchString(d.text)
}

func readVariables(p *parser, d *directive, flags []string) {
	when, translated := conditionOf(p, d, flags)
	if !translated {
		refuseRule(p, d, "the requests that it is for cannot be translated")
		return
	}
	for _, item := range flags {
		variable := environmentFlag.FindStringSubmatch(item)
		if variable == nil {
			continue
		}
		switch name := strings.ToLower(variable[1]); {
		case name == "cache-control" || name == "cache-ctrl":
			readControl(p, d, variable[2], when)
		case name == "cache-vary":
			// Varying on a cookie for more requests than the rule names never changes what a visitor gets.
			addVaryCookies(p, d, variable[2])
		case name == "cache-key-mod" && when == "":
			modifyKey(p, d, variable[2])
		case cacheVariable.MatchString(item):
			refuse(p, d, "no setting says the same as "+quote(item))
		}
	}
}

// readControl reads the value of Cache-Control. An empty when means every request in the folder.
func readControl(p *parser, d *directive, control, when string) {
	inFolder := when
	if when == "" || p.folder != "/" {
		inFolder = both(matcher("PathPrefix", p.folder), when)
	}
	for _, item := range strings.Split(control, ",") {
		item = strings.TrimSpace(item)
		switch lower := strings.ToLower(item); {
		case lower == "no-cache" || lower == "no-store":
			addNoCache(p, d, inFolder)
		case lower == "no-autoflush" && when == "":
			p.rules.NoAutoFlush = true
		case strings.HasPrefix(lower, "vary="):
			addLabel(p, d, item[len("vary="):], when)
		default:
			refuse(p, d, "no setting says the same as "+quote(item)+"; to store responses that name no lifetime, write a rule with a ttl")
		}
	}
}

// addLabel keeps LiteSpeed's meaning, where a label replaces the earlier ones unless it asks to be appended.
// The cache always appends.
func addLabel(p *parser, d *directive, text, when string) {
	value := strings.TrimPrefix(text, appendedLabel)
	if !labelValue.MatchString(value) {
		refuseRule(p, d, quote(text)+" is not a fixed label")
		return
	}
	if when == "" {
		when = matcher("PathPrefix", "/")
	}
	var labels []*Label
	size, known := 0, false
	for _, earlier := range p.rules.Labels {
		label := &Label{Value: earlier.Value, If: earlier.If}
		if strings.EqualFold(label.Value, value) {
			label.If = Either(label.If, when)
			known = true
		} else if value == text {
			label.If = both(label.If, "!("+when+")")
		}
		size += len(label.If)
		labels = append(labels, label)
	}
	if !known {
		labels = append(labels, &Label{Value: value, If: when})
	}
	if len(labels) > maxLabels || size+len(when) > maxConditionText {
		refuseRule(p, d, "the rules that set labels are too many or too long")
		return
	}
	p.rules.Labels = labels
}
