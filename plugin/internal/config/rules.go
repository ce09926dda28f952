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
	cacheOnlyKeys = []string{"extend", "wait", "useStale", "inactive", "code", "force"}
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

func (s *Settings) readRules(top *section) {
	paths := map[string]string{}
	for i, item := range top.sections("rules", "name") {
		rule := s.readRule(item)
		if rule.Name == "" {
			rule.Name = "rule-" + strconv.Itoa(i)
		}
		if !ruleNamePattern.MatchString(rule.Name) {
			item.fail("name", fmt.Sprintf("must be one line of at most 100 characters, with no *, got %.80q", rule.Name))
		} else if paths[rule.Name] != "" {
			item.fail("name", fmt.Sprintf("%q is also the name of %s", rule.Name, paths[rule.Name]))
		}
		paths[rule.Name] = item.path
		s.Rules = append(s.Rules, rule)
	}
}

func (s *Settings) readRule(item *section) *Rule {
	rule := &Rule{Name: item.text("name"), TTL: TTLUnset}
	rule.Disabled = !item.boolean("enabled", true)
	rule.KV = item.boolean("kv", false)
	doubts := len(item.problems.doubts)
	rule.When = s.readScope(item, rule.KV)
	rule.Key = readKey(item, rule.KV)
	if text := item.text("ttl"); text != "" {
		ttl, err := ParseTTL(text)
		item.check("ttl", err)
		rule.TTL = ttl
	}
	rule.Extend = readExtend(item)
	rule.Wait = readSwitchOrTime(item, "wait")
	rule.UseStale = readSwitchOrTime(item, "useStale")
	rule.Inactive = item.duration("inactive", 0, 0)
	rule.readCodes(item)
	rule.Memory = item.boolean("memory", true)
	rule.Disk = readDisk(item)
	rule.ETag = item.boolean("etag", false)
	rule.LastModified = item.boolean("lastModified", false)
	rule.Force = item.boolean("force", false)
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

// readScope guesses wide for a cache rule, which a doubt disarms. A guess must not open a store to writers.
func (s *Settings) readScope(item *section, kv bool) *condition.Condition {
	when := condition.Options{RequestOnly: kv}
	unless := condition.Options{RequestOnly: kv, Excludes: true}
	if !kv {
		when.Guess = condition.GuessToHold
		unless.Guess = condition.GuessToFail
	}
	return condition.Combine(item.condition("if", when, s), item.condition("unless", unless, s))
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
func readKey(item *section, kv bool) []KeyPart {
	words := item.words("key", nil)
	if len(words) == 1 && item.node("key").shape == shapeValue {
		words = strings.Split(words[0], ".")
	}
	var parts []KeyPart
	for _, word := range words {
		part, err := parseKeyPart(word)
		item.check("key", err)
		if kv && part.Kind == "body" {
			item.fail("key", "cannot hold the body in a kv rule, where the body is the value")
		}
		parts = append(parts, part)
	}
	return parts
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

func readExtend(item *section) []int {
	words := item.words("extend", nil)
	if len(words) == 0 || (len(words) == 1 && isOff(words[0])) {
		return nil
	}
	if len(words) == 1 && isOn(words[0]) {
		return []int{33, 33, 33, 33}
	}
	var shares []int
	for _, word := range words {
		share, err := strconv.Atoi(strings.TrimSuffix(word, "%"))
		if err == nil && share > 0 && share < 100 {
			shares = append(shares, share)
		}
	}
	if len(words) != 4 || len(shares) != 4 || shares[0]+shares[1]+shares[2] >= 100 {
		item.fail("extend", fmt.Sprintf(
			"must be on, off, or four numbers from 1 to 99 of which the first three add up to less than 100, got %.80q",
			strings.Join(words, ",")))
	}
	return shares
}

func readSwitchOrTime(item *section, key string) time.Duration {
	if n := item.node(key); n != nil && isOn(n.text) {
		return On
	}
	return item.duration(key, Inherit, 0)
}

func (r *Rule) readCodes(item *section) {
	for _, word := range item.words("code", nil) {
		if strings.EqualFold(word, "all") {
			r.AllCodes = true
			continue
		}
		low, high, err := condition.ParseStatus(word)
		if err != nil {
			item.fail("code", err.Error()+", or all")
			continue
		}
		if r.Codes == nil {
			r.Codes = map[int]bool{}
		}
		for status := low; status <= high; status++ {
			r.Codes[status] = true
		}
	}
}

func readDisk(item *section) string {
	text := item.text("disk")
	if strings.EqualFold(text, DiskSync) {
		return DiskSync
	}
	on, err := ParseSwitch(text)
	if text == "" || on {
		return DiskOn
	}
	if err != nil {
		item.check("disk", notOneOf(text, []string{DiskOn, DiskOff, DiskSync}))
	}
	return DiskOff
}
