package config

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

// tree reads JSON, which gives the types that a CRD gives. A ' stands for a backtick.
func tree(t *testing.T, text string) map[string]interface{} {
	t.Helper()
	raw := map[string]interface{}{}
	if err := json.Unmarshal([]byte(strings.ReplaceAll(text, "'", "`")), &raw); err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return raw
}

func resolve(t *testing.T, text string) *Settings {
	t.Helper()
	s, err := Resolve(tree(t, text))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return s
}

func expect(t *testing.T, what, got, want string) {
	t.Helper()
	if got = strings.TrimSpace(got); got != want {
		t.Errorf("%s:\n got %s\nwant %s", what, got, want)
	}
}

func expectError(t *testing.T, text, want string) {
	t.Helper()
	if _, err := Resolve(tree(t, text)); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("%.100s:\n got %v\nwant an error with %s", text, err, want)
	}
}

func get(target string) *http.Request {
	return httptest.NewRequest(http.MethodGet, target, nil)
}

func amounts(s *Settings) string {
	return fmt.Sprintln(s.Memory>>10, s.MemoryEntries, s.MemoryObjectSize>>10, s.MaxObjectSize>>10, s.MaxRequestBody>>10,
		s.MaxVariants, s.MaxFills, s.MaxRanges, s.MinUses, s.SliceSize>>10, s.SliceReadAhead,
		s.BackgroundFill.MaxConcurrent, s.ESI.MaxDepth, s.ESI.MaxIncludes, s.ESI.MaxSize>>10)
}

func seconds(s *Settings) string {
	text := ""
	for _, d := range []time.Duration{
		s.Agent.Timeout, s.MinAge, s.MaxAge, s.StaleWhileRevalidate, s.StaleIfError, s.StaleWhileUpdating, s.KeepStale,
		s.Lock.Timeout, s.Lock.Age, s.Lock.RangeTimeout, s.ESI.Timeout,
	} {
		text += fmt.Sprint(d.Seconds()) + " "
	}
	return text
}

func switches(s *Settings) string {
	return fmt.Sprintln(s.Debug, s.StoreWithoutCookies, s.StoreErrors, s.AutoFlush, s.HeuristicFreshness, s.ClientCacheControl,
		s.Compress, s.BackgroundFill.Enabled, s.BackgroundFill.RangeRequestOnly, s.ESI.Enabled)
}

func TestDefaults(t *testing.T) {
	s, err := Resolve(nil)
	if err != nil {
		t.Fatal(err)
	}
	expect(t, "amounts", amounts(s), "65536 100000 1024 16777216 64 32 128 16 1 0 1 32 10 256 16384")
	expect(t, "times", seconds(s), "1 1 86400 0 3600 0 86400 5 30 0.25 30")
	expect(t, "switches", switches(s), "false false false true false false true true false true")
	expect(t, "lists", fmt.Sprintln(s.Methods, s.VaryCookies, s.Manager.PurgeMethod), "map[GET:true HEAD:true] [_lscache_vary*] PURGE")
	if s.Agent.Network != "" || s.Manager.Path != "" || s.Bypass != nil || s.NoCache != nil {
		t.Error("an agent, the manager API or a condition is on by default")
	}
	if !s.PurgeAllowed.Contains("::1") || !s.PurgeAllowed.Contains("127.0.0.1") || s.PurgeAllowed.Contains("10.0.0.1") {
		t.Error("purges are not for loopback alone")
	}
}

func TestEachKeyReachesItsField(t *testing.T) {
	s := resolve(t, `{"memory": "1k", "memoryEntries": 2, "memoryObjectSize": "3k", "maxObjectSize": "4k", "maxRequestBody": "5k",
		"maxVariants": 6, "maxFills": 7, "maxRanges": 8, "minUses": 9, "sliceSize": "10k", "sliceReadAhead": 11,
		"backgroundFill": {"maxConcurrent": 12, "enabled": false, "rangeRequestOnly": true},
		"esi": {"maxDepth": 13, "maxIncludes": 14, "maxSize": "15k", "timeout": 11, "enabled": "off"},
		"agentTimeout": 1.5, "minAge": 2, "maxAge": 3, "staleWhileRevalidate": 4, "staleIfError": 5, "staleWhileUpdating": 6,
		"keepStale": 7, "lock": {"timeout": 8, "age": 9, "rangeTimeout": 10},
		"debug": "on", "storeWithoutCookies": "Yes", "storeErrors": 1, "autoFlush": "0", "heuristicFreshness": true,
		"clientCacheControl": "TRUE", "compress": "no", "site": " Example.COM ", "ignoreVary": "cookie",
		"manager": {"path": "/_cache", "purgeMethod": "ban"}}`)
	expect(t, "amounts", amounts(s), "1 2 3 4 5 6 7 8 9 10 11 12 13 14 15")
	expect(t, "times", seconds(s), "1.5 2 3 4 5 6 7 8 9 10 11")
	expect(t, "switches", switches(s), "true true true false true true false false true false")
	expect(t, "names", fmt.Sprintln(s.Site, s.IgnoreVary, s.Manager.Path, s.Manager.PurgeMethod), "example.com map[Cookie:true] /_cache BAN")
}

func TestKeySpellings(t *testing.T) {
	for _, text := range []string{
		`{"backgroundFill": {"maxConcurrent": 3, "enabled": false}}`,
		`{"BACKGROUNDFILL": {"maxconcurrent": "3"}, "backgroundfill": {"Enabled": "off"}}`,
		`{"background-fill": {"max_concurrent": 3, "enabled": 0, "criteria": null}}`,
		`{"backgroundFill.maxConcurrent": 3, "backgroundFill.enabled": false}`,
	} {
		fill := resolve(t, text).BackgroundFill
		expect(t, text, fmt.Sprintln(fill.MaxConcurrent, fill.Enabled), "3 false")
	}
	s := resolve(t, `{"esi": false, "manager": "/m", "lock": "", "memory": "off", "maxObjectSize": 17179869184}`)
	expect(t, "short forms", fmt.Sprintln(s.ESI.Enabled, s.Manager.Path, s.Memory, s.MaxObjectSize), "false /m 0 17179869184")
}

func TestListSpellings(t *testing.T) {
	for _, list := range []string{
		`["a", "b*"]`, `"a,b*"`, `" a , b* ,"`, `"a b*"`, `"[a, b*]"`, `"[\"a\", \"b*\"]"`, `["a, b*", "a"]`, `{"10": "b*", "9": "a"}`,
	} {
		expect(t, list, fmt.Sprint(resolve(t, `{"dropQuery": `+list+`}`).DropQuery), "[a b*]")
	}
	for _, empty := range []string{`[]`, `""`, `"[]"`, `"none"`} {
		if resolve(t, `{"purgeAllowed": `+empty+`}`).PurgeAllowed.Contains("127.0.0.1") {
			t.Errorf("purgeAllowed: %s still allows loopback", empty)
		}
	}
	expect(t, "a shorter list than the default", fmt.Sprint(resolve(t, `{"methods": ["post"]}`).Methods), "map[POST:true]")
}

func TestBackendHeaderSpellings(t *testing.T) {
	for _, list := range []string{
		`["x-a: 1, 2", "X-B:http://b"]`, `"x-a: 1, 2, X-B: http://b"`,
		`[{"name": "x-a", "value": "1, 2"}, {"name": "X-B", "value": "http://b"}]`,
	} {
		expect(t, list, fmt.Sprint(resolve(t, `{"backendHeaders": `+list+`}`).BackendHeaders), "map[X-A:1, 2 X-B:http://b]")
	}
}

func TestMistakesNameTheKeyAndTheNearestValidOne(t *testing.T) {
	for text, want := range map[string]string{
		`{"memroy": "1m"}`:                         "memroy: unknown key; did you mean memory?",
		`{"purgeMethod": "BAN"}`:                   "purgeMethod: unknown key; did you mean manager.purgeMethod?",
		`{"lockTimeout": 1}`:                       "did you mean lock.timeout?",
		`{"manager": {"uri": "/m"}}`:               "manager.uri: unknown key; did you mean path?",
		`{"lock": {"timout": 1}}`:                  "lock.timout: unknown key; did you mean timeout?",
		`{"agentTLS": {"cacert": "x"}}`:            "agentTLS.cacert: unknown key",
		`{"rules": [{}, {"tll": 1}]}`:              "rules[1].tll: unknown key; did you mean ttl?",
		`{"a\u001b[2J": 1}`:                        `"a\x1b[2J": unknown key`,
		`{"maxAge": 5, "max_age": 6}`:              `maxAge: is set twice, as "maxAge" and as "max_age"`,
		`{"memory": "lots"}`:                       `memory: "lots" is not a size`,
		`{"memory": 64}`:                           "a number without a unit counts bytes",
		`{"memory": -1}`:                           "memory: must not be negative",
		`{"memory": ["1m"]}`:                       "memory: expected a single value, got a list",
		`{"lock": "5s"}`:                           "lock: expected a section with keys (timeout, age, rangeTimeout), got a single value",
		`{"debug": "ture"}`:                        "did you mean true?",
		`{"memory": 0, "rules": {"extend": "on"}}`: "rules[0].extend: counts hits in the memory tier",
		`{"minUses": 0}`:                           "minUses: must be a whole number from 1",
		`{"maxAge": 0}`:                            "maxAge: must be at least 1s",
		`{"minAge": "2d"}`:                         "minAge: 48h0m0s is longer than maxAge",
		`{"preset": "wordpres"}`:                   "did you mean wordpress?",
		`{"methods": "GET, HAED"}`:                 "did you mean HEAD?",
		`{"purgeAllowed": "10.0.0.0/40"}`:          `purgeAllowed: "10.0.0.0/40" is not an IP address`,
		`{"stripCookies": "*_id"}`:                 `stripCookies: "*_id" is not a name`,
		`{"site": "a.com, b.com"}`:                 "site: \"a.com, b.com\" is not one name",
		`{"bypass": "Cokie('a')"}`:                 "bypass: column 1, at \"Cokie(`a`)\": unknown matcher \"Cokie\"; did you mean Cookie?",
		`{"bypass": "Status(200)"}`:                "Status needs the response",
		`{"varyValues": [{"value": "a"}]}`:         "varyValues[0].if: is missing",
		`{"backendHeaders": "X-A"}`:                `backendHeaders: expected "Name: value"`,
		`{"backendHeaders": "host: a"}`:            "Host belongs to the connection",
		`{"manager": {"path": "cache"}}`:           "manager.path: \"cache\" is not a path",
		`{"manager": {"purgeMethod": "get"}}`:      "manager.purgeMethod: must be one word",
		`{"debug": "x", "sliceSize": "1 byte"}`:    "; sliceSize: must be at least 256 bytes",

		`{"backgroundFill": {"rangeRequestOnly": true, "cacheRangeRequests": false}}`: "cannot be true while cacheRangeRequests is false",
		`{"dropQuery": "` + strings.Repeat("a,", 1001) + `"}`:                         "dropQuery: has more than 1000 items",
	} {
		expectError(t, text, want)
	}
}

func TestEveryPresetResolves(t *testing.T) {
	for _, name := range PresetNames() {
		if s := resolve(t, `{"preset": "`+strings.ToUpper(name)+`"}`); len(s.DropQuery) == 0 || s.IgnoreVary["Cookie"] == (name == "web" || name == "mediawiki" || name == "shopware" || name == "symfony") {
			t.Errorf("preset %s was not applied", name)
		}
	}
}

func labels(s *Settings) string {
	text := ""
	for _, vary := range s.VaryValues {
		text += vary.Value + " "
	}
	return text
}

func TestAnyPartOfAPresetCanBeOverridden(t *testing.T) {
	s := resolve(t, `{"preset": "wordpress", "maxAge": "1h", "dropQuery": [], "varyCookies": ["currency", "..."], "sessionCookies": "sid",
		"varyValues": [{"value": "webp", "enabled": false}, {"value": "avif", "if": "Query('avif')"}, {"value": "eu", "if": "Header('Eu')"}]}`)
	expect(t, "values", fmt.Sprintln(s.MaxAge.Hours(), s.DropQuery, s.VaryCookies), "1 [] [_lscache_vary* currency woocommerce_cart_hash]")
	expect(t, "labels", labels(s), "eu ismobile avif")
	if condition.Request(s.VaryValues[2].If, get("/?avif")) != condition.Yes {
		t.Error("the preset's condition for avif was kept")
	}
	if !contains(s.SessionCookies, "sid") || !contains(s.SessionCookies, "PHPSESSID") {
		t.Errorf("session cookies: %v", s.SessionCookies)
	}
	expect(t, "no labels", labels(resolve(t, `{"preset": "wordpress", "varyValues": ""}`)), "")

	for list, want := range map[string]string{`"X-A: 1"`: "map[X-A:1 X-Litemage:1]", `"X-LiteMage:"`: "map[]", `[]`: "map[]"} {
		expect(t, list, fmt.Sprint(resolve(t, `{"preset": "magento", "backendHeaders": `+list+`}`).BackendHeaders), want)
	}
}

func TestAPresetsConditionCanBeExtendedOrDropped(t *testing.T) {
	remembered := get("/")
	remembered.Header.Set("Cookie", "joomla_remember_me_1=x")
	bypass := resolve(t, `{"preset": "joomla", "bypass": "Preset() || Path('/live')"}`).Bypass
	expect(t, "extended", fmt.Sprint(condition.Request(bypass, remembered), condition.Request(bypass, get("/live")), condition.Request(bypass, get("/"))), "1 1 0")
	if resolve(t, `{"preset": "joomla", "bypass": ""}`).Bypass != nil {
		t.Error("an empty bypass kept the preset's")
	}
}

// Traefik hands one configuration to New once for each router.
func TestResolveLeavesItsInputAlone(t *testing.T) {
	text := `{"preset": "wordpress", "lock.age": 1, "LOCK": {"timeout": 2}, "dropQuery": ["...", "a"]}`
	raw := tree(t, text)
	if _, err := Resolve(raw); err != nil {
		t.Fatal(err)
	}
	expect(t, "input", fmt.Sprint(raw), fmt.Sprint(tree(t, text)))
}

func FuzzResolve(f *testing.F) {
	f.Add(`{"preset": "magento", "backendHeaders": "A: b", "lock.age": 1, "rules": [{"key": "host.cookie_a", "extend": "1,2,3,4", "code": "2xx"}]}`)
	f.Add(`{"backgroundFill": {"criteria": "exclude Content-Length <1k, include Client-IP ::1"}, "agent": "tls://a:1", "dropQuery": {"0": "a"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		raw := map[string]interface{}{}
		if json.Unmarshal([]byte(text), &raw) != nil {
			return
		}
		s, err := Resolve(raw)
		if err == nil && (s.MinAge > s.MaxAge || s.Memory < 0 || s.BackgroundFill.Criteria == nil || s.Manager.PurgeMethod == "") {
			t.Errorf("%s gave unusable settings", text)
		}
	})
}
