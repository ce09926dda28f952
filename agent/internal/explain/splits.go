package explain

import "github.com/traefik-lscache/traefik-lscache/agent/internal/variant"

const stripCure = "If only scripts in the browser read it, list it in `stripCookies`; `preset: web` does so for common analytics cookies. " + stripRisk

// splitFixes is by the kind of a cause, or by its kind and name.
var splitFixes = map[string]string{
	variant.Parameter: "If it does not change the page, list it in `dropQuery`; `preset: web` does so for common tracking parameters. " + dropRisk,
	variant.Query: "List the parameters that do not change the page in `dropQuery`, or give a rule a `key` without the query. " +
		"The risk of such a key: the page that was made for one query answers all others, a personal one too.",
	variant.Header: "Have the backend leave it out of `Vary`, or take it out of the rule's `key`, if it does not change the page. " +
		"The risk of that, and of `ignoreVary`: if it does, visitors get a page that was made for somebody else.",
	variant.Header + " Accept-Language": "List the site's own languages in `languages`. There is then one entry for each of them.",
	variant.Header + " Cookie":          "The page varies on the visitor's cookies. Find the one that differs. " + stripCure,
	variant.Header + " Authorization":   "Nothing: each caller has a copy, which keeps their responses apart.",
	variant.VariedCookie:                stripCure,
	variant.Cookie: "These cookies select the page, because `varyCookies`, the rule's `key` or the backend's `X-LiteSpeed-Vary` names them. " +
		"The risk of taking one out: if the page depends on it, visitors get a page that was made for somebody else.",
	variant.Label:   "Turn off the `varyValues` for which the site has no version of its own.",
	variant.Visitor: "Nothing: the page is private, so each visitor has a copy.",
	variant.Key:     "Nothing: the rule's `key` keeps these apart.",
}

// SplitFix says what to do about a path with many entries. kind and name are those of its cause.
func SplitFix(kind, name string) string {
	if fix, found := splitFixes[kind+" "+name]; found {
		return fix
	}
	return splitFixes[kind]
}
