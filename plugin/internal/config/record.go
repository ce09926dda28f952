package config

// A record is what one configuration must know of the one before it. The agent keeps the latest for each
// middleware, so that a restart with other settings is handled as a reload is.

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Record holds no setting's value but that of dropQuery. It does not change once it is made.
type Record struct {
	Tokens  string        `json:"tokens,omitempty"` // as in Version
	Dropped []string      `json:"dropped,omitempty"`
	Rules   []*RuleRecord `json:"rules,omitempty"`
	// Sum is the ReleasedSum of these settings, and First that of the first ones that were recorded for the middleware.
	Sum   string `json:"sum"`
	First string `json:"first"`
}

// RuleRecord is a rule that caches responses.
type RuleRecord struct {
	Name     string `json:"name"`
	StoredAs string `json:"storedAs"` // as in Rule
	Tokens   string `json:"tokens,omitempty"`
	Scope    string `json:"scope,omitempty"` // for a rule without a name of its own, what it is known by
	Disabled bool   `json:"disabled,omitempty"`
}

// Change is what a new value of one setting does to the entries that are stored.
type Change struct {
	Setting string          // such as varyCookies, or rules[images].force
	Effect  string          // the rest of a sentence that starts with the setting
	Loses   bool            // entries are lost without having been judged one by one
	Purge   *purge.Selector // what must be removed at once; may be nil
}

// RecordOf returns the record of settings that follow those of before, which may be nil.
func RecordOf(s *Settings, before *Record) *Record {
	record := &Record{Tokens: s.tokens, Dropped: s.DropQuery, Sum: s.ReleasedSum, First: s.ReleasedSum}
	for _, rule := range s.Rules {
		if rule.KV {
			continue
		}
		noted := &RuleRecord{Name: rule.Name, StoredAs: rule.Name, Tokens: rule.tokens, Disabled: rule.Disabled}
		if rule.unnamed {
			noted.Scope = digest(scopeOf(rule.tokens))
		}
		record.Rules = append(record.Rules, noted)
	}
	if before != nil {
		record.First = before.First
		inheritNames(record.Rules, before.Rules)
	}
	return record
}

// inheritNames lets a rule without a name keep its entries when it moves. Keys hold the name of their
// rule, and such a rule is named after its place. It is recognised by its conditions, or else by that place.
func inheritNames(rules, before []*RuleRecord) {
	taken := map[string]bool{}
	earlier := map[string][]string{}
	for _, old := range before {
		if old.Scope != "" {
			earlier["scope "+old.Scope] = append(earlier["scope "+old.Scope], old.StoredAs)
			earlier["place "+old.Name] = []string{old.StoredAs}
		}
	}
	var unnamed []*RuleRecord
	for _, rule := range rules {
		taken[rule.Name] = rule.Scope == ""
		if rule.Scope != "" {
			rule.StoredAs = ""
			unnamed = append(unnamed, rule)
		}
	}
	for _, rule := range unnamed {
		takeName(rule, earlier["scope "+rule.Scope], taken)
	}
	for _, rule := range unnamed {
		takeName(rule, earlier["place "+rule.Name], taken)
	}
	for _, rule := range unnamed {
		for name := rule.Name; rule.StoredAs == ""; name += "+" {
			takeName(rule, []string{name}, taken)
		}
	}
}

func takeName(rule *RuleRecord, names []string, taken map[string]bool) {
	for _, name := range names {
		if rule.StoredAs == "" && !taken[name] {
			rule.StoredAs = name
			taken[name] = true
		}
	}
}

// StoredAs returns the name that the entries of a rule bear.
func StoredAs(record *Record, name string) string {
	for _, rule := range record.Rules {
		if rule.Name == name {
			return rule.StoredAs
		}
	}
	return name
}

// EncodeRecord returns the text that the agent keeps.
func EncodeRecord(record *Record) string {
	text, _ := json.Marshal(record) // it has only strings and switches
	return string(text)
}

// DecodeRecord returns nil for a text that is no record.
func DecodeRecord(text string) *Record {
	record := new(Record)
	if json.Unmarshal([]byte(text), record) != nil {
		return nil
	}
	for _, rule := range record.Rules {
		if rule == nil || rule.StoredAs == "" {
			return nil
		}
	}
	return record
}

// Changes compares two records, of which the second was made with the first.
func Changes(before, after *Record) []*Change {
	var changes []*Change
	for _, name := range Changed(before.Tokens, after.Tokens) {
		changes = append(changes, generalChange(name, before, after))
	}
	earlier := map[string]*RuleRecord{}
	places := map[string]int{}
	for i, rule := range before.Rules {
		earlier[rule.StoredAs] = rule
		places[rule.StoredAs] = i
	}
	furthest := 0
	for _, rule := range after.Rules {
		old, label := earlier[rule.StoredAs], "rules["+rule.Name+"]"
		delete(earlier, rule.StoredAs)
		if !rule.Disabled && (old == nil || old.Disabled) {
			changes = append(changes, &Change{Setting: label, Effect: "is new, so the requests that it may match get new entries", Loses: true})
		}
		if old == nil {
			continue
		}
		if places[rule.StoredAs] < furthest {
			changes = append(changes, &Change{Setting: label, Effect: "has moved back, so the requests that another rule now takes get new entries", Loses: true})
		} else {
			furthest = places[rule.StoredAs]
		}
		for _, name := range Changed(old.Tokens, rule.Tokens) {
			changes = append(changes, ruleChange(name, label, rule))
		}
	}
	for _, rule := range before.Rules {
		if earlier[rule.StoredAs] != nil {
			changes = append(changes, dropping("rules["+rule.Name+"]", "is gone, so its entries are dropped", &purge.Selector{Rule: rule.StoredAs}))
		}
	}
	return changes
}

const judgedAgain = "has changed; each entry is judged again, and stays if the new value would have stored it"

func dropping(setting, effect string, selector *purge.Selector) *Change {
	return &Change{Setting: setting, Effect: effect, Loses: true, Purge: selector}
}

// generalChange purges the entries that no request finds any more. Purges would miss them too, because
// they go by site and URL, and so a rollback could bring back a page that has been purged.
func generalChange(name string, before, after *Record) *Change {
	switch {
	case name == "dropQuery":
		return dropping(name, "has changed, so the entries whose URL has one of its parameters are dropped", withParameters(before.Dropped, after.Dropped))
	case name == "sortQuery":
		return dropping(name, "has changed, so the entries whose URL has several parameters are dropped", &purge.Selector{Kind: purge.KindWildcard, Value: "*?*&*"})
	case name == "shareFrom" && byName(after.Tokens)[name] != "":
		return dropping(name, "is now guests, so the shared entries, which anyone may have made, are dropped", &purge.Selector{Scope: purge.ScopePublic})
	case Rejudged(name):
		return &Change{Setting: name, Effect: judgedAgain}
	}
	return dropping(name, "has changed, so all entries are dropped", &purge.Selector{})
}

func ruleChange(name, label string, rule *RuleRecord) *Change {
	setting := label + strings.TrimPrefix(name, "rules")
	switch {
	case name == "rules.if" || name == "rules.unless":
		return &Change{Setting: setting, Effect: "has changed, so the requests that now meet another rule, or none, get new entries", Loses: true}
	case Rejudged(name):
		return &Change{Setting: setting, Effect: judgedAgain}
	}
	return dropping(setting, "has changed, so the rule's entries are dropped", &purge.Selector{Rule: rule.StoredAs})
}

// withParameters selects the URLs with a parameter that one of two lists names. The earlier list counts
// because a Traefik with yet other settings may have stored such URLs meanwhile.
func withParameters(before, after []string) *purge.Selector {
	var patterns []string
	for _, name := range append(append([]string{}, before...), after...) {
		// A purge spells a URL in its normal form.
		pattern := regexp.QuoteMeta(purge.NormalURL("/?" + strings.TrimSuffix(name, "*"))[2:])
		if !strings.HasSuffix(name, "*") {
			pattern += "(?:[=&]|$)"
		}
		if contains(before, name) != contains(after, name) {
			patterns = append(patterns, pattern)
		}
	}
	selector := &purge.Selector{Kind: purge.KindBan, Value: purge.BanLine(purge.BanURL, fmt.Sprintf(`\?(?:.*&)?(?:%s)`, strings.Join(patterns, "|")))}
	if trial := *selector; trial.Compile() != nil {
		return &purge.Selector{Kind: purge.KindWildcard, Value: "*?*"}
	}
	return selector
}
