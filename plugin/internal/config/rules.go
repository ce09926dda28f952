package config

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

var (
	ruleNamePattern = regexp.MustCompile(`^[^*\p{Cc}]{1,100}$`)

	plainKeyWords = []string{"method", "scheme", "host", "uri", "path", "delimiter", "query", "body"}
	namedKeyWords = []string{"header", "cookie", "param"}
	cacheOnlyKeys = []string{"extend", "wait", "useStale", "inactive", "code", "force", "private"}
)

// ConfiguredTTL is the ttl of a rule change that undoes an earlier one. ParseTTL refuses it.
const ConfiguredTTL = "default"

// ParseTTL reads a rule's ttl: "auto", "0" for no expiry, or a duration.
func ParseTTL(text string) (time.Duration, error) {
	if strings.EqualFold(strings.TrimSpace(text), "auto") {
		return TTLAuto, nil
	}
	ttl, err := units.ParseDuration(text)
	if err != nil {
		return 0, fmt.Errorf("%w (or auto, or 0 for no expiry)", err)
	}
	return ttl, nil
}

func ruleTopic() *Topic {
	return &Topic{Title: "Rules", Settings: []*Setting{
		{Name: "rules", Common: true, Effect: Neither, read: readRules, // the keys of a rule have the effects
			Doc: "A list of rules, which cache what the backend does not mark as cacheable, or change how chosen requests are keyed and kept. The first rule that matches applies. Yours go in front of the preset's."},
		{Name: "rules.name", Effect: Neither, read: func(v *value) { v.rule.Name = v.text() },
			Doc: "The name by which the manager API changes and purges the rule. Without one, rules are called `rule-0`, `rule-1` and so on."},
		{Name: "rules.enabled", Default: "on", Effect: Neither, read: func(v *value) { v.rule.Disabled = !v.boolean() },
			Doc: "When it is off, the rule is kept aside until the manager API enables it."},
		{Name: "rules.kv", Default: "off", Effect: Neither, read: func(v *value) { v.rule.KV = v.boolean() },
			Doc: "Serves matching requests from the key-value store, and not from the backend."},
		{Name: "rules.if", Effect: Key | Storing, Rejudged: true, read: func(v *value) { v.rule.If = v.scope(false, condition.GuessToHold) },
			Doc: "A condition that a request or its response must match. Without it, the rule matches every request."},
		{Name: "rules.unless", Effect: Key | Storing, Rejudged: true, read: func(v *value) { v.rule.Unless = v.scope(true, condition.GuessToFail) },
			Doc: "A condition that makes exceptions to `if`."},
		{Name: "rules.key", Effect: Key, read: readKey,
			Doc: "What tells the rule's entries apart, as words joined by dots: `method`, `scheme`, `host`, `uri`, `path`, `delimiter`, `query`, `param_NAME`, `header_NAME`, `cookie_NAME` and `body`. Without it, the key is `method.scheme.host.uri`."},
		{Name: "rules.ttl", Effect: Storing, Rejudged: true, read: readTTL,
			Doc: "How long a response is fresh; `maxAge` does not cut it. `0` means no expiry. `auto` takes the response's `s-maxage`, `max-age` or `Expires`, and stores nothing without one. Without `ttl` and `code`, the backend's headers decide."},
		{Name: "rules.code", Effect: Storing, Rejudged: true, read: readCodes,
			Doc: "The statuses to store, such as `200,404`, `3xx`, `301-302` or `all`. A rule with only a `ttl` stores 200. Without a `ttl`, these statuses get the backend's lifetime, or else `maxAge`."},
		{Name: "rules.private", Default: "off", Effect: Key | Storing, read: func(v *value) { v.rule.Private = v.boolean() },
			Doc: "Keeps an entry for each caller, and never gives it to another. A caller is known by credentials or by a session cookie."},
		{Name: "rules.force", Default: "off", Effect: Key | Storing, read: func(v *value) { v.rule.Force = v.boolean() },
			Doc: "Stores a response in spite of its `private` or `no-store`, and of the request's `Authorization`. This gives one visitor's response to the next, so put what tells them apart in `key`."},
		{Name: "rules.extend", Default: "off", Effect: Storing, Rejudged: true, read: readExtend,
			Doc: "Gives an entry that is in rising demand another lifetime without a fetch. It is `on`, or four percentages of the lifetime; `on` means `33,33,33,33`."},
		{Name: "rules.wait", Effect: Neither, read: func(v *value) { v.rule.Wait = v.switchOrTime() },
			Doc: "How long a request waits for another's fetch, in place of `lock.timeout`. `on` means four times `lock.age`, and `off` no wait."},
		{Name: "rules.useStale", Effect: Storing, Rejudged: true, read: func(v *value) { v.rule.UseStale = v.switchOrTime() },
			Doc: "How long an expired entry is served while it is refreshed or the backend fails, in place of the middleware's settings for that. `on` means as long as `keepStale`, and `off` never."},
		{Name: "rules.inactive", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.rule.Inactive = v.duration(0) },
			Doc: "Removes an entry that goes unused for this long, even if it is fresh."},
		{Name: "rules.memory", Default: "on", Effect: Storing, Rejudged: true, read: func(v *value) { v.rule.Memory = v.boolean() },
			Doc: "Keeps the rule's entries in the memory tier."},
		{Name: "rules.disk", Default: "on", Effect: Storing, Rejudged: true, read: readDisk,
			Doc: "Keeps the rule's entries at the agent. With `off` they are in memory only. With `sync` they go to memory first, and to the agent in the background."},
		{Name: "rules.etag", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.rule.ETag = v.boolean() },
			Doc: "Adds an `ETag` to a response that has none, so that clients can get a 304."},
		{Name: "rules.lastModified", Default: "off", Effect: Storing, Rejudged: true, read: func(v *value) { v.rule.LastModified = v.boolean() },
			Doc: "Adds a `Last-Modified` to a response that has none, so that clients can get a 304."},
	}}
}

func readRules(v *value) {
	paths := map[string]string{}
	for i, item := range v.in.sections(v.key, "name") {
		rule := readRule(v.s, item)
		rule.unnamed = rule.Name == ""
		if rule.unnamed {
			rule.Name = "rule-" + strconv.Itoa(i)
		}
		rule.StoredAs = rule.Name
		if !ruleNamePattern.MatchString(rule.Name) {
			item.fail("name", fmt.Sprintf("must be one line of at most 100 characters, with no *, got %.80q", rule.Name))
		} else if paths[rule.Name] != "" {
			item.fail("name", fmt.Sprintf("%q is also the name of %s", rule.Name, paths[rule.Name]))
		}
		paths[rule.Name] = item.path
		v.s.Rules = append(v.s.Rules, rule)
	}
}

func readRule(s *Settings, item *section) *Rule {
	rule := &Rule{values: map[string]string{}}
	doubts := len(item.problems.doubts)
	readKeys(&value{s: s, rule: rule, values: rule.values}, item)
	rule.When = condition.Combine(rule.If, rule.Unless)
	rule.checkCombination(item)
	rule.doubtScope(item)
	if rule.Extend != nil && s.Memory == 0 {
		item.fail("extend", "counts hits in the memory tier, so the middleware's memory cannot be 0")
	}
	if len(item.problems.doubts) > doubts && !rule.KV {
		rule.disarm()
	}
	return rule
}

// scope guesses wide for a cache rule, which a doubt disarms. A guess must not open a store to writers.
func (v *value) scope(excludes bool, guess condition.Guess) *condition.Condition {
	options := condition.Options{RequestOnly: v.rule.KV, Excludes: excludes}
	if !v.rule.KV {
		options.Guess = guess
	}
	return v.condition(options)
}

func readTTL(v *value) {
	v.rule.TTL = TTLUnset
	if text := v.text(); text != "" {
		ttl, err := ParseTTL(text)
		v.check(err)
		v.rule.TTL = ttl
		v.meaning = ttl.String()
	}
}

func (r *Rule) checkCombination(item *section) {
	if !r.KV {
		if r.Disk == DiskSync && !r.Memory {
			item.fail("disk", "sync serves from memory until the write is done, so it needs memory: on")
		}
		return
	}
	for _, key := range cacheOnlyKeys {
		if item.has(key) && !isOff(item.text(key)) {
			item.fail(key, "applies to cached responses, not to a kv rule")
		}
	}
}

// readKey splits one string at its dots. A list keeps them, for a name such as cookie_connect.sid.
func readKey(v *value) {
	words := v.words()
	if len(words) == 1 && v.in.node(v.key).shape == shapeValue {
		words = strings.Split(words[0], ".")
	}
	v.meaning = ""
	for _, word := range words {
		part, err := parseKeyPart(word)
		v.check(err)
		if v.rule.KV && part.Kind == "body" {
			v.fail("cannot hold the body in a kv rule, where the body is the value")
		}
		v.rule.Key = append(v.rule.Key, part)
		v.meaning += part.Kind + "_" + part.Name + " "
	}
}

func parseKeyPart(word string) (KeyPart, error) {
	kind, name, named := strings.Cut(word, "_")
	kind = strings.ToLower(kind)
	if !named && kind == "get" {
		// nuster writes the default key of its key-value store as GET.scheme.host.uri.
		kind = "method"
	}
	if !named && contains(plainKeyWords, kind) {
		return KeyPart{Kind: kind}, nil
	}
	if name == "" || !contains(namedKeyWords, kind) {
		valid := append([]string{"header_NAME", "cookie_NAME", "param_NAME"}, plainKeyWords...)
		if named {
			word = kind + "_NAME"
		}
		return KeyPart{}, notOneOf(word, valid)
	}
	if kind != "header" {
		return KeyPart{Kind: kind, Name: name}, nil
	}
	if !condition.IsToken(name) {
		return KeyPart{}, fmt.Errorf("%.80q is not a header name", name)
	}
	if strings.EqualFold(name, "host") {
		// Go keeps the host apart from the other headers.
		return KeyPart{Kind: "host"}, nil
	}
	return KeyPart{Kind: kind, Name: http.CanonicalHeaderKey(name)}, nil
}

func readExtend(v *value) {
	words := v.words()
	v.meaning = ""
	if len(words) == 0 || (len(words) == 1 && isOff(words[0])) {
		return
	}
	if len(words) == 1 && isOn(words[0]) {
		words = []string{"33", "33", "33", "33"}
	}
	var shares []int
	for _, word := range words {
		share, err := strconv.Atoi(strings.TrimSuffix(word, "%"))
		if err == nil && share > 0 && share < 100 {
			shares = append(shares, share)
		}
	}
	if len(words) != 4 || len(shares) != 4 || shares[0]+shares[1]+shares[2] >= 100 {
		v.fail("must be on, off, or four numbers from 1 to 99 of which the first three add up to less than 100, got %.80q", strings.Join(words, ","))
	}
	v.rule.Extend = shares
	v.meaning = fmt.Sprint(shares)
}

func (v *value) switchOrTime() time.Duration {
	if v.text() == "" {
		return Inherit
	}
	if isOn(v.meaning) {
		v.meaning = "on"
		return On
	}
	return v.duration(0)
}

func readCodes(v *value) {
	r := v.rule
	for _, word := range v.words() {
		if strings.EqualFold(word, "all") {
			r.AllCodes = true
			continue
		}
		low, high, err := condition.ParseStatus(word)
		if err != nil {
			v.fail("%s, or all", err.Error())
			continue
		}
		if r.Codes == nil {
			r.Codes = map[int]bool{}
		}
		for status := low; status <= high; status++ {
			r.Codes[status] = true
		}
	}
	v.meaning = fmt.Sprint(r.Codes, r.AllCodes)
}

func readDisk(v *value) {
	on, err := ParseSwitch(v.text())
	switch {
	case err != nil:
		v.rule.Disk = v.oneOf(DiskOn, DiskOff, DiskSync)
	case on:
		v.rule.Disk = DiskOn
	default:
		v.rule.Disk = DiskOff
	}
}
