package config

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// No setting or preset can remove these: without them one visitor could get another's page.
var (
	builtInVaryCookies    = []string{"_lscache_vary*"}
	builtInSessionCookies = []string{
		"lsc_private", "wordpress_logged_in_*", "wp_woocommerce_session_*", "wp_session", "xf_session", "frontend", "PHPSESSID",
	}
)

var (
	namePattern     = regexp.MustCompile(`^[^*=;&\pC]*\*?$`)
	labelPattern    = regexp.MustCompile(`^[-.\w]{1,64}$`)
	languagePattern = regexp.MustCompile(`^[A-Za-z]{2,8}(-[A-Za-z0-9]{1,8})*$`)
)

func sharingTopic() *Topic {
	return &Topic{Title: "Who shares an entry", finish: finishSharing, Settings: []*Setting{
		{Name: "shareFrom", Default: "anyone", Common: true, Effect: Storing, Rejudged: true, read: func(v *value) { v.s.Sharing.GuestsOnly = v.oneOf("guests", "anyone") == "guests" },
			Doc: "Whose request may make a page that others get. With `guests`, only a request whose cookies are all part of the key or known to be harmless. With `anyone`, every request whose response the backend calls public."},
		{Name: "dropQuery", Common: true, Effect: Key, Rejudged: true, read: func(v *value) { v.s.DropQuery = v.names(nil) },
			Doc: "Names of query parameters to leave out of the key, and out of each fetch that is stored for others."},
		{Name: "sortQuery", Default: "off", Effect: Key, Rejudged: true, read: func(v *value) { v.s.SortQuery = v.boolean() },
			Doc: "Lets requests share an entry whatever the order of their parameters. Repeated parameters keep their order."},
		{Name: "languages", Effect: Key, read: readLanguages,
			Doc: "The site's languages, as tags such as `en` or `pt-BR`. A visitor's `Accept-Language` becomes the one of these that suits it best, or else the first. Without it, the header stays as it is."},
		{Name: "varyCookies", Common: true, Effect: Key, read: func(v *value) { v.s.VaryCookies = v.namesThatSeparate(builtInVaryCookies) },
			Doc: "Names of cookies whose values select a variant of a page. `_lscache_vary*` always does."},
		{Name: "sessionCookies", Effect: Key, Rejudged: true, read: readSessionCookies,
			Doc: "Names of cookies that identify the owner of a private entry. These always do: `" + strings.Join(builtInSessionCookies, "`, `") + "`."},
		{Name: "stripCookies", Effect: Key, Rejudged: true, read: func(v *value) { v.s.StripCookies = v.names(nil) },
			Doc: "Names of cookies that count neither for `Vary: Cookie` nor for a visitor's identity. It cannot strip a session or vary cookie."},
		{Name: "ignoreVary", Effect: Key, read: readIgnoreVary,
			Doc: "Names of headers to disregard in a response's `Vary`. Those of a preset apply only to LiteSpeed responses."},
		{Name: "personal", Effect: Storing, Rejudged: true, read: readPersonal,
			Doc: "A condition that picks out members. A public response to a request that matches is kept for that member alone. If you set it to the empty string under a preset, members of one group share their pages, as on a LiteSpeed server. Do that only if no page shows anything personal."},
		{Name: "personalText", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.Sharing.PersonalText = v.pattern("%s") },
			Doc: "A regular expression. An ESI page that matches it is not shared if its request had a cookie."},
		{Name: "staticFiles", Effect: Key, Rejudged: true, read: func(v *value) { v.s.Sharing.StaticFiles = v.condition(condition.Options{}) },
			Doc: "A condition. A response that matches does not depend on the vary cookies, so visitors who have them get what was stored for a guest. It never covers a LiteSpeed response. If you set `varyCookies`, the preset's condition no longer applies."},
		{Name: "tokenHeaders", Effect: Storing, Rejudged: true, read: readTokenHeaders,
			Doc: "Names of headers, in which `*` stands for any text. A response with such a header is not shared. Once this is set, neither is one with a nonce in `Content-Security-Policy` or a session in `LSC-Cookie`."},
		{Name: "fillAsGuest", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.s.Sharing.FillAsGuest = v.boolean() },
			Doc: "After a `personal` response, fetches the page again in the background, with no cookies but those in `varyCookies`. A new visitor's page is then stored even if it sets those cookies."},
		{Name: "varyValues", Effect: Key, read: readVaryValues,
			Doc: "A list of labels that select a variant of a page, such as one for phones. The backend gets the labels that match, joined by `+`, in `X-LSCache-Vary-Value`."},
		{Name: "varyValues.value", Effect: Neither, Doc: "The label: up to 64 letters, digits, dots, `-` and `_`. An item with the label of a preset's item changes that one."},
		{Name: "varyValues.enabled", Default: "on", Effect: Neither, Doc: "Turn it off to drop one of the preset's labels."},
		{Name: "varyValues.if", Effect: Neither, Doc: "A condition on the request, which says who gets the label."},
	}}
}

// PluginVaryCookies returns the vary cookies in which a CMS's cache plugin keeps who its visitor is.
func PluginVaryCookies() []string {
	return builtInVaryCookies
}

// names reads cookie or parameter names and puts them after the built-in ones.
func (v *value) names(builtIn []string) []string {
	names := append([]string(nil), builtIn...)
	for _, name := range v.words() {
		if !namePattern.MatchString(name) {
			v.fail("%.80q is not a name, or the start of one followed by *", name)
		}
		if !contains(names, name) {
			names = append(names, name)
			v.doubtName(name)
		}
	}
	v.meaning = setText(names)
	return names
}

func readSessionCookies(v *value) {
	v.s.NamedSessionCookies = v.words()
	v.s.SessionCookies = v.namesThatSeparate(builtInSessionCookies)
	v.meaning = setText(v.s.NamedSessionCookies) // naming a built-in cookie vouches for it
}

func readLanguages(v *value) {
	var tags []string
	for _, word := range v.words() {
		tag := strings.ReplaceAll(word, "_", "-")
		if !languagePattern.MatchString(tag) {
			v.fail("%.80q is not a language tag, such as en or pt-BR", word)
		}
		// Of the words for off, "no" is Norwegian.
		if (!isOff(tag) || strings.EqualFold(tag, "no")) && !contains(strings.Fields(strings.ToLower(strings.Join(tags, " "))), strings.ToLower(tag)) {
			tags = append(tags, tag)
		}
	}
	v.s.Languages = tags
	v.meaning = strings.Join(tags, " ")
}

func readIgnoreVary(v *value) {
	v.s.IgnoreVary = map[string]bool{}
	v.s.PresetIgnoreVary = map[string]bool{}
	for _, name := range v.words() {
		if !condition.IsToken(name) || strings.Contains(name, "*") {
			v.fail("%.80q is not a header name", name)
		}
		v.s.IgnoreVary[http.CanonicalHeaderKey(name)] = true
		v.s.PresetIgnoreVary[http.CanonicalHeaderKey(name)] = true
	}
	for _, name := range v.in.wordsOf(v.key, v.in.given[v.key], nil) {
		delete(v.s.PresetIgnoreVary, http.CanonicalHeaderKey(name))
	}
	v.meaning = fmt.Sprint(v.s.IgnoreVary, v.s.PresetIgnoreVary)
}

func readTokenHeaders(v *value) {
	var patterns []string
	for _, name := range v.words() {
		if !condition.IsToken(name) {
			v.fail("%.80q is not a header name, with * for any text", name)
			return
		}
		patterns = append(patterns, strings.ReplaceAll(regexp.QuoteMeta(strings.ToLower(name)), `\*`, ".*"))
	}
	if patterns != nil {
		compiled, err := regexp.Compile("(?i)^(?:" + strings.Join(patterns, "|") + ")$")
		v.check(err)
		v.s.Sharing.TokenHeaders = compiled
	}
}

func readVaryValues(v *value) {
	for _, item := range v.in.sections(v.key, "value") {
		label := &VaryValue{Value: item.text("value")}
		when := &value{in: item, key: "if", s: v.s}
		label.If = when.condition(condition.Options{RequestOnly: true, Guess: condition.GuessAlways})
		if !labelPattern.MatchString(label.Value) {
			item.fail("value", fmt.Sprintf("must be a label of letters, digits, dots, - and _, such as ismobile, got %.80q", label.Value))
		}
		if !item.has("if") {
			item.fail("if", "is missing; it says which requests get the label")
		}
		if item.at("enabled").boolean() {
			v.s.VaryValues = append(v.s.VaryValues, label)
			v.meaning += label.Value + " " + when.meaning + "\n"
		}
	}
}

func finishSharing(top *section, s *Settings) {
	if s.varyOnAll {
		s.VaryCookies = append(append([]string(nil), s.VaryCookies...), "*")
		s.values["varyCookies"] += " *"
	}
	// A preset cannot know what the operator's own cookies select.
	s.Sharing.staticGiven = top.given["staticFiles"] != nil
	if !s.Sharing.staticGiven && top.given["varyCookies"] != nil {
		s.Sharing.StaticFiles = nil
		delete(s.values, "staticFiles")
	}
}

func readPersonal(v *value) {
	v.s.Sharing.Personal = v.condition(exclusion(false))
	v.s.Sharing.MembersShare = v.in.leftEmpty(v.key) && !v.in.nulls[v.key]
	if v.s.Sharing.MembersShare {
		v.meaning = "members share"
	}
}
