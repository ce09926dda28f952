package config

import (
	"reflect"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/htaccess"
)

// siteSettings are all that a site's rules can change. Every other setting is copied, so a site has
// no say in who may purge, in which cookies are harmless, or in whose responses are shared.
var siteSettings = []string{"bypass", "noCache", "varyCookies", "dropQuery", "varyValues", "autoFlush", "backendHeaders"}

// SiteRules describes the rules from a site's .htaccess that one Settings value obeys.
type SiteRules struct {
	Digest   string   // htaccess.None in the operator's own Settings
	InForce  []string // in words, for lscache check
	Problems []string // the lines that are not obeyed

	WordPress bool // the preset is WordPress's

	given map[string]*node // what the operator has written
}

func readSiteRules(v *value) {
	v.s.SiteRules = nil
	if v.boolean() {
		preset := strings.ToLower(v.in.text("preset"))
		v.s.SiteRules = &SiteRules{Digest: htaccess.None, WordPress: preset == "wordpress" || preset == "woocommerce", given: v.in.given}
	}
}

// ForSite returns the operator's settings with a site's rules applied. along is what htaccess.Along returns.
// If they do not fit together, nothing is cached, and the result says why.
func ForSite(base *Settings, along string) *Settings {
	reported := htaccess.Read(along)
	s, err := withRules(base, reported.Rules)
	if err != nil {
		reported.Problems = append(reported.Problems, "nothing is cached, because the rules do not fit the middleware's settings: "+err.Error())
		reported.Rules = &htaccess.Rules{NoCache: "PathPrefix(`/`)"}
		*s = *base
		everything, _ := condition.Compile(reported.Rules.NoCache, exclusion(true))
		s.Bypass = everything
		s.NoCache = everything
		s.values = map[string]string{"bypass": reported.Rules.NoCache, "noCache": reported.Rules.NoCache}
	}
	setVersions(s)
	s.SiteRules = &SiteRules{
		Digest: reported.Digest, InForce: describeRules(s, reported.Rules), Problems: reported.Problems, WordPress: base.SiteRules.WordPress,
	}
	return s
}

func withRules(base *Settings, rules *htaccess.Rules) (*Settings, error) {
	found := &problems{}
	top := newSection("", "", nil, found)
	for key, n := range base.SiteRules.given {
		top.given[key] = n
	}
	preset := presetNamed(strings.ToLower(top.text("preset")))
	if preset == nil {
		preset = map[string]interface{}{}
	}
	layOverPreset(preset, rules)
	top.preset = top.fields(newNode("", reflect.ValueOf(preset)))
	addRestrictions(top, rules)

	s := new(Settings)
	*s = *base
	s.VaryValues = nil
	s.values = map[string]string{}
	for name, meaning := range base.values {
		if !contains(siteSettings, name) {
			s.values[name] = meaning
		}
	}
	for _, setting := range declared[""] {
		if contains(siteSettings, setting.Name) {
			readSetting(setting, &value{in: top, key: setting.Name, s: s, values: s.values})
		}
	}
	finishSharing(top, s)
	return s, found.err()
}

// layOverPreset changes the preset, so that what the operator has written wins over the site.
func layOverPreset(preset map[string]interface{}, rules *htaccess.Rules) {
	preset["dropQuery"] = htaccess.DropQueryOver(rules, presetList(preset, "dropQuery"))
	preset["varyValues"] = labelItems(preset, htaccess.LabelsOver(rules, presetLabels(preset)))
	if rules.NoAutoFlush {
		preset["autoFlush"] = false
	}
	// WordPress uses its Login Cookie only once the server has confirmed that it varies on that cookie.
	if rules.Preset == "wordpress" && len(rules.VaryCookies) > 0 {
		confirmation := "X-LSCache-Login-Cookie: " + strings.Join(rules.VaryCookies, ",")
		preset["backendHeaders"] = append(presetList(preset, "backendHeaders"), confirmation)
	}
}

// labelItems keeps the preset's other labels as items that are off, since the operator's items may refer to them.
func labelItems(preset map[string]interface{}, labels []*htaccess.Label) []map[string]interface{} {
	var items []map[string]interface{}
	for _, label := range labels {
		items = append(items, map[string]interface{}{"value": label.Value, "if": label.If})
	}
	for _, item := range presetLabelItems(preset) {
		if htaccess.Find(labels, item["value"].(string)) == nil {
			item["enabled"] = false
			items = append(items, item)
		}
	}
	return items
}

// addRestrictions adds the site's vary cookies and exclusions to the operator's, or else to the preset's.
// They only keep visitors apart, so they contradict no setting, and without them visitors get the wrong page.
func addRestrictions(top *section, rules *htaccess.Rules) {
	layer := layerOf(top, "varyCookies")
	names := top.wordsOf("varyCookies", layer["varyCookies"], []string{presetItems})
	layer["varyCookies"] = newNode("", reflect.ValueOf(htaccess.Union(names, rules.VaryCookies)))
	for _, key := range []string{"bypass", "noCache"} {
		layer = layerOf(top, key)
		layer[key] = newNode("", reflect.ValueOf(htaccess.Either(top.text(key), rules.NoCache)))
	}
}

func layerOf(top *section, key string) map[string]*node {
	if top.given[key] != nil {
		return top.given
	}
	return top.preset
}

// describeRules gives the lists as they are once the operator has had the last word.
func describeRules(s *Settings, rules *htaccess.Rules) []string {
	var labels []string
	for _, label := range s.VaryValues {
		labels = append(labels, label.Value)
	}
	return []string{
		"vary cookies: " + orNone(strings.Join(s.VaryCookies, ", ")),
		"variants: " + orNone(strings.Join(labels, ", ")),
		"dropped parameters: " + orNone(strings.Join(s.DropQuery, ", ")),
		"not cached at the site's request: " + orNone(rules.NoCache),
	}
}

func orNone(text string) string {
	if text == "" {
		return "none"
	}
	return text
}
