package request

import (
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// Selection is what the operator's conditions make of a request.
type Selection struct {
	Rule    *config.Rule   // the first that the request matches; may be nil
	Maybe   []*config.Rule // earlier ones that its response may match
	Bypass  bool
	Manager bool
	Purge   bool // it is below purgePath

	Suffix string // what it adds to the key
	// Plain says that the suffix is all that it changes about a hit.
	Plain bool

	rules []*config.Rule // all that were tried; a request that the cache derives from this one meets the same
}

const ruleLine = "\nR"

var unselected = &Selection{Plain: true}

// Select applies the conditions. rules are the configured ones with the manager's changes.
func Select(reader *Reader, rules []*config.Rule, req *http.Request) *Selection {
	s := reader.Settings
	chosen := new(Selection)
	chosen.rules = rules
	chosen.Manager = s.Manager.Path != "" && req.URL.Path == s.Manager.Path
	chosen.Bypass = s.Bypass != nil && condition.Request(s.Bypass, req) == condition.Yes
	chosen.Purge = s.PurgePath != "" && PurgeTarget(s, req) != ""
	chosen.Plain = !chosen.Bypass && !chosen.Manager && !chosen.Purge
	if rules != nil {
		matchRules(chosen, rules, req)
	}
	return chosen
}

// matchRules names the rules in the key, so that a request which a rule leaves out is not given what it has stored.
func matchRules(chosen *Selection, rules []*config.Rule, req *http.Request) {
	names := ruleLine
	for _, rule := range rules {
		matches := condition.Yes
		if rule.Disabled {
			matches = condition.No
		} else if rule.When != nil {
			matches = condition.Request(rule.When, req)
		}
		if matches == condition.Yes {
			chosen.Rule = rule
			chosen.Suffix = names + rule.StoredAs
			chosen.Plain = chosen.Plain && !rule.KV && rule.Memory && rule.Key == nil && rule.Extend == nil
			return
		}
		if matches == condition.Maybe {
			chosen.Maybe = append(chosen.Maybe, rule)
			chosen.Plain = false
			names += rule.StoredAs + ","
			chosen.Suffix = names
		}
	}
}
