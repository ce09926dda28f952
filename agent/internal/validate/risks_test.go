package validate

import (
	"strings"
	"testing"
)

// withAgent writes settings in which each condition is in double quotes.
func withAgent(settings string) string { return dynamic("agent: unix:///agent.sock, " + settings) }

func TestRiskySettingsAreWarnedOfWithTheSafeCure(t *testing.T) {
	for settings, want := range map[string]string{
		`rules: [{if: "PathPrefix('/account')", ttl: 0s}]`: "for ever and does not turn caching off",
		`rules: [{ttl: 1h}]`: "use defaultTtl",
		`rules: [{if: "Host('a.test') && PathPrefix('/')", ttl: 1h}]`:         "all paths",
		`rules: [{if: "PathRegexp('.*')", ttl: 1h}]`:                          "all paths",
		`rules: [{unless: "PathPrefix('/admin') || Cookie('id')", ttl: 1h}]`:  "all paths",
		`rules: [{if: "Path('/a')", ttl: 1h, force: on}]`:                     "add private: true",
		`ignoreVary: "Accept-Language, cookie"`:                               "one visitor's page to another",
		`preset: mediawiki, ignoreVary: Cookie`:                               "one visitor's page to another",
		`ignoreVary: Authorization`:                                           "private: true",
		`stripCookies: [_ga, "*"]`:                                            "a login cookie too",
		`purgeAllowed: All`:                                                   "anybody can empty the cache",
		`purgeAllowed: [10.0.0.1, 0.0.0.0/0]`:                                 "anybody can empty the cache",
		`rules: [{name: store, if: "PathPrefix('/kv/')", kv: on}]`:            "anybody who reaches it can write",
		`rules: [{if: "PathPrefix('/kv/') || ClientIP('10.0.0.1')", kv: on}]`: "anybody who reaches it can write",
		`rules: [{if: "PathPrefix('/kv/') && Header('X-Key')", kv: on}]`:      "anybody who reaches it can write",
	} {
		expect(t, want, "a.yml", withAgent(settings))
	}
}

func TestSoundSettingsAreNotWarnedOf(t *testing.T) {
	for _, settings := range []string{
		`preset: wordpress`, `preset: wordpress, ignoreVary: ["...", Origin]`, `preset: magento`, `preset: shopware`,
		`defaultTtl: 2m, stripCookies: ["_ga*"], ignoreVary: Origin, purgeAllowed: 10.0.0.0/8`,
		`rules: [{ttl: auto}]`, `rules: [{code: 404, ttl: 1m}]`,
		`rules: [{if: "PathRegexp('[.](css|js)$')", ttl: 1d}, {if: "ResponseHeaderRegexp('Content-Type', '^image/')", ttl: 1d}]`,
		`rules: [{if: "PathPrefix('/api/')", ttl: 30s, private: on, force: on}]`,
		`rules: [{if: "PathPrefix('/kv/') && ClientIP('10.0.0.0/8')", kv: on, ttl: 0}]`,
		`rules: [{if: "PathPrefix('/kv/') && (Method('GET') || Header('X-Key', 'secret'))", kv: on}]`,
		`storeDir: /store, memory: 0`,
	} {
		expect(t, "", "a.yml", withAgent(settings))
	}
}

func TestARuleThatAnotherHidesIsNamed(t *testing.T) {
	for pair, hidden := range map[[2]string]bool{
		{"PathPrefix('/img')", "PathPrefix('/img/logos/')"}:                                 true,
		{"PathPrefix('/')", "Status(404)"}:                                                  true,
		{"PathRegexp('[.]png$')", "Path('/a.png') && Host('a.test')"}:                       true,
		{"Path('/a', '/b') || Cookie('c')", "Cookie('c') || Path('/b')"}:                    true,
		{"PathPrefix('/a') && !PathPrefix('/a/b')", "PathPrefix('/a/c')"}:                   true,
		{"PathPrefix('/a') && !PathPrefix('/a/b')", "PathPrefix('/a/b')"}:                   false,
		{"PathPrefix('/img/logos/')", "PathPrefix('/img')"}:                                 false,
		{"PathPrefix('/img') && Host('a.test')", "PathPrefix('/img')"}:                      false,
		{"PathPrefix('/img')", "PathPrefix('/img') || Path('/logo')"}:                       false,
		{"Status(404)", "Status(410)"}:                                                      false,
		{"ClientIP('10.0.0.1')", "ClientIP('10.0.0.2')"}:                                    false,
		{"Header('A', '1')", "Header('A')"}:                                                 false,
		{"Path('/a')", strings.Repeat("(Query('a*') || Query('b')) && ", 9) + "Path('/b')"}: false,
	} {
		_, got := reportOn("a.yml", withAgent(`rules: [{name: one, if: "`+pair[0]+`"}, {name: two, if: "`+pair[1]+`"}]`))
		if strings.Contains(got, "two never applies, because one comes first") != hidden || strings.Contains(got, Error) {
			t.Errorf("%q: hidden is %t, but got %q", pair, hidden, got)
		}
	}
	expect(t, "", "a.yml", withAgent(`rules: [{name: spare, enabled: off}, {if: "Path('/a')"}]`))
}

func TestSettingsThatNeedAnAgentSaySo(t *testing.T) {
	for _, settings := range []string{
		`StoreDir: /store`, `queueDir: /queue`, `agentToken: secret`, `memory: 0`, `maxObjectSize: 4g`, `sliceSize: 8m`,
		`rules: [{if: "ClientIP('10.0.0.1')", kv: on}]`, `rules: [{if: "Path('/a')", memory: off}]`,
	} {
		expect(t, "agent", "a.yml", dynamic(settings))
		expect(t, "", "a.yml", withAgent(settings))
	}
}

func TestAGuardBeforeTheCacheProtectsItsStore(t *testing.T) {
	routed := func(chain, rule string) string {
		return `http: {routers: {r: {rule: "` + rule + `", middlewares: [` + chain + `]}}, middlewares: {login: {basicAuth: {}}, ` +
			`cache: {plugin: {lscache: {agent: "unix:///a", rules: [{name: store, if: "PathPrefix('/kv/')", kv: on}]}}}}}`
	}
	expect(t, "", "a.yml", routed("login, cache", "Host('a.test')"))
	expect(t, "", "a.yml", routed("cache", "Host('a.test') && ClientIP('10.0.0.0/8')"))
	expect(t, "http.routers.r: anybody who reaches it can write", "a.yml", routed("cache", "Host('a.test')"))
	expect(t, "anybody who reaches it can write", "a.yml", routed("cache", "Host('a.test') || ClientIP('10.0.0.0/8')"))
}
