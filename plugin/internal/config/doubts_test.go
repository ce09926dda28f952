package config

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
)

func TestDoubtsNameTheKeyAndTheCure(t *testing.T) {
	for text, want := range map[string]string{
		`{"rules": [{"if": "", "ttl": "1h"}]}`:                            "rules[0].if: is empty",
		`{"rules": [{"if": null, "ttl": "1h"}]}`:                          "rules[0].if: is empty",
		`{"rules": [{"unless": " ", "ttl": "1h"}]}`:                       "rules[0].unless: is empty",
		`{"rules": [{"key": "host.uri.cookie_sess*"}]}`:                   `rules[0].key: no request has the cookie "sess*"`,
		`{"bypass": "PathPrefix('/cart/*')"}`:                             "write PathPrefix(`/cart/`)",
		`{"bypass": "Path('/*/cart')"}`:                                   "write PathRegexp(`^/.*/cart`)",
		`{"bypass": "Path('/user/{id}')"}`:                                "use PathRegexp",
		`{"bypass": "PathPrefix('/a, /b')"}`:                              "an argument for each path",
		`{"bypass": "Path('/index.php?route=cart')"}`:                     "add && Query",
		`{"bypass": "Path('/caf%C3%A9')"}`:                                "write Path(`/café`)",
		`{"bypass": "PathRegexp('^cart')"}`:                               "write PathRegexp(`^/cart`)",
		`{"bypass": "HostRegexp('{sub:[a-z]+}.example.com')"}`:            "Traefik 2",
		`{"bypass": "Method('PUT|POST')"}`:                                "list each",
		`{"bypass": "Cookie('wordpress_.*')"}`:                            "write Cookie(`wordpress_*`)",
		`{"bypass": "Cookie('“session”')"}`:                               "write Cookie(`session`)",
		`{"bypass": "Cookie('a,b')"}`:                                     "write Cookie(`a`) || Cookie(`b`)",
		`{"noCache": "Query('a=1')"}`:                                     "write Query(`a`, `1`)",
		`{"noCache": "Header('Authorization', 'Bearer *')"}`:              "write HeaderRegexp(`Authorization`, `^Bearer .*$`)",
		`{"noCache": "Header('X-Auth-*')"}`:                               "one Header for each",
		`{"varyCookies": "“currency”"}`:                                   "varyCookies: \"“currency”\" matches nothing, since the quotes are part of the name; write currency",
		`{"sessionCookies": ["^(SESS|SSESS)[0-9a-f]+"]}`:                  "write SESS*, SSESS*",
		`{"sessionCookies": ["SESS.*"]}`:                                  "write SESS*",
		`{"dropQuery": "?utm_source"}`:                                    "write utm_source",
		`{"backgroundFill": {"criteria": "exclude Content-Type text/*"}}`: "plain text",
		`{"backgroundFill": {"criteria": "exclude Content_Type text"}}`:   "the name is Content-Type",
		`{"backgroundFill": {"criteria": "exclude URL /big/"}}`:           "looks at a header",
		`{"backgroundFill": {"criteria": "include Host a.test"}}`:         "exclude Host *",
	} {
		found := Inspect(tree(t, text))
		if got := strings.Join(found.Doubts, "\n"); len(found.Mistakes) > 0 || !strings.Contains(got, want) {
			t.Errorf("%s:\n got %q and %q\nwant a doubt with %s", text, found.Mistakes, got, want)
		}
	}
}

func TestWhatCanBeMeantRaisesNoDoubt(t *testing.T) {
	texts := []string{
		`{"bypass": "", "rules": [{"ttl": "1h"}]}`,
		`{"bypass": "Path('/wiki/Go_(game)', '/a b', '/100%', '/c++', '/$metadata', '/[id]') || PathRegexp('^/a{2}|^\\p{L}')"}`,
		`{"bypass": "Cookie('.AspNetCore.*') || Cookie('connect.sid') || Query('filter[size]') || Query('$top') || Query('a b')"}`,
		`{"noCache": "Header('Accept', '*/*') || ResponseHeader('Vary', '*') || ResponseHeader('ETag', '\"a\"')"}`,
		`{"varyCookies": "wp-settings-*, ASP.NET_SessionId", "dropQuery": "*, ids[]"}`,
		`{"backgroundFill": {"criteria": ["exclude Accept image/*", "exclude User-Agent Mozilla/5.0 (X11)", "exclude Content-Length <1k"]}}`,
	}
	for _, name := range PresetNames() {
		texts = append(texts, `{"preset": "`+name+`"}`)
	}
	for _, text := range texts {
		if found := Inspect(tree(t, text)); len(found.Doubts)+len(found.Mistakes) > 0 {
			t.Errorf("%s: %q %q", text, found.Mistakes, found.Doubts)
		}
	}
}

func TestADoubtfulBypassCoversWhatWasMeantAndNeverLess(t *testing.T) {
	req := get("/cart/1?a=1")
	req.Header.Set("Cookie", "wordpress_9f=1; session=2")
	for text, want := range map[string]int{
		"PathPrefix('/cart/*')": condition.Yes, "PathPrefix('/shop/*')": condition.No, "!PathPrefix('/cart/*')": condition.Yes,
		"Path('/cart/{id}')": condition.Yes, "Path('/a|/b')": condition.Yes, "Query('a=1')": condition.Yes, "Query('a=2')": condition.No,
		"Cookie('wordpress_.*')": condition.Yes, "Cookie('‘session’')": condition.Yes, "Cookie('.*_9f')": condition.Yes,
		"Cookie('other_.*')": condition.No, "Header('X-*')": condition.Yes,
	} {
		if got := condition.Request(resolve(t, `{"bypass": "`+text+`"}`).Bypass, req); got != want {
			t.Errorf("%s = %d, want %d", text, got, want)
		}
	}
}

func TestADoubtfulRuleStoresNothingOfItsOwn(t *testing.T) {
	s := resolve(t, `{"rules": [
		{"if": "PathPrefix('/a/*')", "ttl": "1h", "force": true, "code": "all"},
		{"if": "", "key": "host.path"},
		{"if": "PathPrefix('/kv/*')", "kv": true},
		{"ttl": "1h"}]}`)
	first, keyed, store := s.Rules[0], s.Rules[1], s.Rules[2]
	if first.TTL != TTLUnset || first.Force || first.AllCodes || condition.Request(first.When, get("/a/1")) != condition.Yes {
		t.Errorf("the first rule is %+v", first)
	}
	if keyed.Memory || keyed.Disk != DiskOff {
		t.Errorf("a rule with a key may still store: %+v", keyed)
	}
	if condition.Request(store.When, get("/kv/1")) != condition.No || s.Rules[3].TTL == TTLUnset {
		t.Error("a guess opened the store, or a doubt reached another rule")
	}
}

func TestDoubtfulNamesStillKeepVisitorsApart(t *testing.T) {
	s := resolve(t, `{"varyCookies": "“currency”", "sessionCookies": "app_.*", "stripCookies": "_g.*"}`)
	if !contains(s.VaryCookies, "currency") || !contains(s.SessionCookies, "app_*") || contains(s.StripCookies, "_g*") {
		t.Errorf("got %q, %q and %q", s.VaryCookies, s.SessionCookies, s.StripCookies)
	}
	if s = resolve(t, `{"sessionCookies": "[a-f0-9]+"}`); !contains(s.VaryCookies, "*") {
		t.Errorf("with no guess, every cookie must count: %q", s.VaryCookies)
	}
	s = resolve(t, `{"backgroundFill": {"criteria": "exclude Content-Type text/*"}}`)
	if s.BackgroundFill.Criteria.Allows(nil, "a.test", http.Header{"Content-Type": {"text/html"}}, "") {
		t.Error("the doubtful exclusion let a fill go on")
	}
}

func TestAConfigurationIsResolvedAgainOnlyWhenItsInputsChange(t *testing.T) {
	file := filepath.Join(t.TempDir(), "token")
	text := fmt.Sprintf(`{"agent": "/a.sock", "agentTokenFile": %q, "manager": {"tokenEnv": "LSCACHE_KNOWN"}}`, file)
	resolveWith := func(inFile, inVariable string) *Settings {
		t.Setenv("LSCACHE_KNOWN", inVariable)
		if err := os.WriteFile(file, []byte(inFile), 0o600); err != nil {
			t.Fatal(err)
		}
		s := resolve(t, text)
		expect(t, "tokens", s.Agent.Token+" "+s.Manager.Token, inFile+" "+inVariable)
		return s
	}
	if first := resolveWith("a", "x"); first != resolveWith("a", "x") {
		t.Error("an unchanged configuration was resolved again")
	}
	resolveWith("b", "x")
	resolveWith("b", "y")
	if err := os.Remove(file); err != nil {
		t.Fatal(err)
	}
	expectError(t, text, "agentTokenFile: ")
	if found := Inspect(tree(t, text)); len(found.Mistakes) != 0 || len(found.Unchecked) != 1 {
		t.Errorf("away from Traefik: %q, %q", found.Mistakes, found.Unchecked)
	}
}

func TestTheTableOfConfigurationsIsBounded(t *testing.T) {
	for i := 0; i < 3*maxKnown; i++ {
		remember(fmt.Sprint(i), &resolved{})
	}
	if size := len(recentKnown) + len(olderKnown); size > 2*maxKnown || recall(fmt.Sprint(2*maxKnown)) == nil {
		t.Errorf("the table has %d entries, or has lost a recent one", size)
	}
}
