package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// These digests were made by release 9fe2afb.
func TestReleasedDigestsStay(t *testing.T) {
	expect(t, "defaults", resolve(t, `{}`).Version.Released, "6NltXcZe")
	s := resolve(t, `{"site": "A.test", "minAge": 2, "maxAge": "10y", "bypass": "Cookie('a')", "noCache": "Path('/a')", "trustedProxies": "10.0.0.0/8",
		"stripCookies": "b a", "varyCookies": "“c” d", "sessionCookies": "[a-f]+ x", "dropQuery": "utm*", "sortQuery": true, "browserNoStore": "Path('/b')",
		"esi.if": "Status(200)", "varyValues": [{"value": "m", "if": "Header('M')"}], "ignoreVary": "origin", "backendHeaders": "X-A: 1",
		"storeWithoutCookies": true, "personal": "Cookie('p')", "personalText": "x", "staticFiles": "Path('/s')", "tokenHeaders": "X-*", "fillAsGuest": true,
		"storeErrors": true, "heuristicFreshness": true, "compress": false, "staleIfError": 0, "staleWhileUpdating": 3, "staleWhileRevalidate": 4,
		"rules": [{"if": "Path('/r')", "unless": "Cookie('u')", "key": "host.path", "ttl": 0, "extend": "on", "useStale": "on", "inactive": 9,
			"code": "2xx all", "etag": true, "lastModified": true, "force": true}, {"name": "n"}]}`)
	expect(t, "all settings", s.Version.Released+" "+s.Rules[0].Version.Released+" "+s.Rules[1].Version.Released, "lEHIvPXY xAs7MaWg skKzTmF7")
}

// follow returns the record of the last configuration, and its changes. Each record travels as text.
func follow(t *testing.T, texts ...string) (*Record, []*Change) {
	t.Helper()
	var before, record *Record
	for _, text := range texts {
		before = record
		record = DecodeRecord(EncodeRecord(RecordOf(resolve(t, text), before)))
	}
	return record, Changes(before, record)
}

func TestChangesNameTheSettingAndPurgeNoMoreThanTheyMust(t *testing.T) {
	for _, c := range []struct{ before, after, want string }{
		{`{"maxAge": 3600, "dropQuery": "a b"}`, `{"maxAge": "1h", "dropQuery": "b, a", "memory": "1g", "debug": true}`, ""},
		{`{}`, `{"staleIfError": "1d", "noCache": "Path('/a')", "trustedProxies": "10.0.0.0/8"}`, "noCache staleIfError trustedProxies"},
		{`{}`, `{"varyCookies": "currency"}`, "varyCookies:all"},
		{`{"site": "a.test"}`, `{}`, "site:all"},
		{`{}`, `{"shareFrom": "guests"}`, "shareFrom:public"},
		{`{"shareFrom": "guests"}`, `{}`, "shareFrom"},
		{`{"varyValues": [{"value": "in", "if": "ClientIP('10.0.0.0/8')"}]}`,
			`{"varyValues": [{"value": "in", "if": "ClientIP('10.0.0.0/8')"}], "trustedProxies": "all"}`, "trustedProxies varyValues:all"},
		{`{"rules": [{"name": "a", "force": true}, {"name": "b"}, {"name": "c"}]}`, `{"rules": [{"name": "b", "ttl": 1}, {"name": "a"}]}`,
			"rules[b].ttl rules[a] rules[a].force:a rules[c]:c"},
		{`{"rules": [{"if": "Path('/a')"}]}`, `{"rules": [{"if": "Path('/b')", "key": "path"}, {"if": "Path('/a')"}]}`, "rules[rule-0]"},
	} {
		_, changes := follow(t, c.before, c.after)
		var words []string
		for _, change := range changes {
			switch selector := change.Purge; {
			case selector == nil:
				words = append(words, change.Setting)
			case selector.Rule != "":
				words = append(words, change.Setting+":"+selector.Rule)
			default:
				words = append(words, change.Setting+":"+[]string{"all", "public"}[selector.Scope])
			}
		}
		expect(t, c.before+" to "+c.after, strings.Join(words, " "), c.want)
	}
}

func TestANewDropQueryPurgesOnlyTheURLsThatItRespells(t *testing.T) {
	_, changes := follow(t, `{"dropQuery": "old kept"}`, `{"dropQuery": "kept utm* ids[] a.b"}`)
	selector := changes[0].Purge
	if err := selector.Compile(); err != nil {
		t.Fatal(err)
	}
	for url, want := range map[string]bool{
		"/?utm_a=1": true, "/?p=1&utm": true, "/?old": true, "/?ids[]=1": true, "/?a.b=&c": true,
		"/": false, "/utm": false, "/a&utm": false, "/?page=utm": false, "/?older=1": false, "/?axb=1": false,
	} {
		if got := selector.Matches(&purge.Subject{URL: purge.NormalURL(url)}); got != want {
			t.Errorf("%s: purged is %t", url, got)
		}
	}
}

func TestARuleWithoutANameKeepsItsEntriesWhenItMoves(t *testing.T) {
	rules := func(paths string) string {
		var items []string
		for _, path := range strings.Fields(paths) {
			items = append(items, fmt.Sprintf(`{"if": "Path('/%s')"}`, path))
		}
		return `{"rules": [` + strings.Join(items, ", ") + `]}`
	}
	for want, texts := range map[string][]string{
		"rule-0+ rule-0 rule-1":   {rules("a b"), rules("new a b")},
		"rule-0++ rule-0+ rule-0": {rules("a"), rules("b a"), rules("b a"), rules("c b a")},
		"rule-1":                  {rules("a b"), rules("b")},
		"rule-0 rule-1":           {rules("a b"), rules("edited b")},
		"rule-1 rule-0":           {rules("a"), `{"rules": [{"name": "rule-1", "if": "Path('/x')"}, {"name": "rule-0"}]}`},
		"rule-0 rule-1 rule-2":    {rules("a a"), rules("a a a")},
	} {
		record, _ := follow(t, texts...)
		var names []string
		for _, rule := range record.Rules {
			names = append(names, rule.StoredAs)
		}
		expect(t, fmt.Sprint(texts), strings.Join(names, " "), want)
	}
}

func FuzzDecodeRecord(f *testing.F) {
	f.Add(`{"tokens": "abcdefghijk", "dropped": ["a*", "", "#"], "rules": [{"name": "a", "storedAs": "b", "scope": "c", "tokens": "x"}]}`)
	f.Add(`{"rules": [null]}`)
	f.Fuzz(func(t *testing.T, text string) {
		if before := DecodeRecord(text); before != nil {
			for _, change := range Changes(before, RecordOf(resolve(t, `{"dropQuery": "a", "rules": [{}, {"name": "b"}]}`), before)) {
				if change.Purge != nil && change.Purge.Compile() != nil {
					t.Errorf("%s gives a purge that cannot be made", text)
				}
			}
		}
	})
}
