package config

import (
	"fmt"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

func describeRule(r *Rule) string {
	key := ""
	for _, part := range r.Key {
		key += part.Kind + ":" + part.Name + "|"
	}
	return fmt.Sprintf("%s key=%s ttl=%s extend=%v wait=%s stale=%s inactive=%s codes=%v,%v tiers=%v,%s flags=%v",
		r.Name, key, r.TTL.String(), r.Extend, r.Wait.String(), r.UseStale.String(), r.Inactive.String(), r.Codes, r.AllCodes,
		r.Memory, r.Disk, []bool{r.ETag, r.LastModified, r.Force, r.KV, r.Disabled})
}

func TestRuleOptions(t *testing.T) {
	rules := resolve(t, `{"rules": [
		{},
		{"name": "a", "key": "GET.uri.header_x-user.cookie_Id.param_q.body", "ttl": "1d", "extend": "on", "wait": true, "use-stale": 60,
		 "inactive": "1h", "code": [200, "301-302"], "memory": "off", "disk": true, "etag": "on", "last-modified": "on", "force": true},
		{"name": "b", "key": ["header_Host", "cookie_connect.sid"], "ttl": "Auto", "extend": [10, 20, 30, 40], "wait": "off",
		 "useStale": "on", "code": "all", "disk": "SYNC", "enabled": false},
		{"name": "c", "kv": true, "ttl": 0, "disk": "off", "wait": "off"}]}`).Rules
	for i, want := range []string{
		"rule-0 key= ttl=-1ns extend=[] wait=-1ns stale=-1ns inactive=0s codes=map[],false tiers=true,on flags=[false false false false false]",
		"a key=method:|uri:|header:X-User|cookie:Id|param:q|body:| ttl=24h0m0s extend=[33 33 33 33] wait=-2ns stale=1m0s inactive=1h0m0s " +
			"codes=map[200:true 301:true 302:true],false tiers=false,on flags=[true true true false false]",
		"b key=host:|cookie:connect.sid| ttl=-2ns extend=[10 20 30 40] wait=0s stale=-2ns inactive=0s " +
			"codes=map[],true tiers=true,sync flags=[false false false false true]",
		"c key= ttl=0s extend=[] wait=0s stale=-1ns inactive=0s codes=map[],false tiers=true,off flags=[false false false true false]",
	} {
		expect(t, "rule", describeRule(rules[i]), want)
	}
	if rules[0].When != nil || rules[0].Key != nil || rules[0].Codes != nil || rules[0].Extend != nil {
		t.Error("an option that was left out is not nil")
	}
}

func TestRulesFromLabelsKeepTheirOrder(t *testing.T) {
	rules := resolve(t, `{"rules": {"10": {"name": "c"}, "2": {"name": "b"}, "[0]": {"name": "a"}}}`).Rules
	expect(t, "order", rules[0].Name+rules[1].Name+rules[2].Name, "abc")
}

func TestIfAndUnlessGoTogether(t *testing.T) {
	when := resolve(t, `{"rules": [{"if": "PathPrefix('/a')", "unless": "Query('live')"}]}`).Rules[0].When
	for target, want := range map[string]int{"/a": condition.Yes, "/a?live": condition.No, "/b": condition.No} {
		if got := condition.Request(when, get(target)); got != want {
			t.Errorf("%s: %d, want %d", target, got, want)
		}
	}
}

func TestWrongRules(t *testing.T) {
	for rule, want := range map[string]string{
		`{"name": "a"}, {"name": "a"}`:       `rules[1].name: "a" is also the name of rules[0]`,
		`{"name": "*"}`:                      "rules[0].name: must be one line",
		`"images"`:                           "rules[0]: expected a section",
		`{"key": "host.pth"}`:                "did you mean path?",
		`{"key": "cokie_session"}`:           "did you mean cookie_NAME?",
		`{"key": "header_"}`:                 "did you mean header_NAME?",
		`{"ttl": "off"}`:                     "or 0 for no expiry",
		`{"extend": "50,30,20,1"}`:           "rules[0].extend: must be on, off, or four numbers",
		`{"extend": "1,2,3"}`:                "rules[0].extend",
		`{"wait": "soon"}`:                   `rules[0].wait: "soon" is not a duration`,
		`{"code": "20"}`:                     `rules[0].code: "20" is not a status`,
		`{"disk": "snyc"}`:                   "did you mean sync?",
		`{"disk": "sync", "memory": false}`:  "needs memory: on",
		`{"unless": "Path('/a') ||"}`:        "rules[0].unless: column",
		`{"kv": true, "key": "path.body"}`:   "the body is the value",
		`{"kv": true, "if": "Status(200)"}`:  "needs the response",
		`{"kv": true, "code": [200, 404]}`:   "rules[0].code: applies to cached responses",
		`{"kv": true, "inactive": "1 hour"}`: "rules[0].inactive: applies to cached responses",
	} {
		expectError(t, `{"rules": [`+rule+`]}`, want)
	}
}
