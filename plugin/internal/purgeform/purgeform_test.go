package purgeform

import (
	"fmt"
	"math/rand"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// read takes "METHOD target" and headers, parted by " ; ", and puts the outcome into words.
func read(request string) string {
	lines := strings.Split(request, " ; ")
	method, uri, _ := strings.Cut(lines[0], " ")
	header := http.Header{}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ":")
		header.Add(name, strings.TrimSpace(value))
	}
	selectors, err := Read(method, uri, header)
	if err != nil {
		return "400 " + err.Error()
	}
	return inWords(selectors)
}

func inWords(selectors []*purge.Selector) string {
	var words []string
	for _, s := range selectors {
		word := s.Value
		switch s.Kind {
		case purge.KindAll:
			word = "ALL"
		case purge.KindPrefix:
			word += "..."
		case purge.KindBan:
			word = "<" + strings.ReplaceAll(s.Value, "\n", "><") + ">"
		}
		if s.Stale {
			word += "~"
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

const fosDefaults = " ; X-Host: .* ; X-Url: .* ; X-Content-Type: .*"

func TestForms(t *testing.T) {
	for request, want := range map[string]string{
		"PURGE /a": "",
		"PURGE /a ; X-Purge-Method: default ; X-Purge-Key: k ; X-Datadog-Tags: a ; X-Host: b": "",
		"PURGE / ; xkey: a  b a ; xkey: *":                                       "a b *",
		"PURGE / ; Surrogate-Key: /a, /b":                                        "/a /b",
		"PURGEKEYS / ; xkey-purge: a ; xkey-softpurge: b":                        "a b~",
		`PURGETAGS / ; X-Cache-Tags: (a),App\Post`:                               `(a) App\Post`,
		"PURGE / ; X-Cache-Tags: a,b":                                            "a b",
		"PURGE / ; X-Cache-Tags: (^|,)(a|b)(,|$)":                                "a b",
		"BAN / ; Purge-Cache-Tags: node:1 config:a.b|c":                          "node:1 config:a.b c",
		`BAN / ; Cache-Tags: (^|\s)node:\d(\s|$)`:                                `<tags ~ (^|,)node:\d(,|$)>`,
		`BAN / ; ApiPlatform-Ban-Regex: (/a\-b/1|/c)($|\,)`:                      `<tags ~ (/a\-b/1|/c)($|\,)>`,
		"PURGE / ; X-LiteSpeed-Tag: a,b":                                         "a b",
		"PURGE /a/.* ; X-VC-Purge-Method: regex ; X-VC-Purge-Host: h":            "<url ~ /a/.*>",
		"BAN / ; X-Url: /a%28b":                                                  `<url ~ /a(?:%28|\()b>`,
		"BAN / ; X-Url: https://a.test/b":                                        "<url ~ ^/b|https://a.test/b> <url ~ ^/b|https://a.test/b><host ~ (?i)^a.test>",
		"BAN / ; X-Url: logo.png":                                                "<url ~ logo.png>",
		`BAN / ; ApiPlatform-Ban-Regex: ((^|\,)/a($|\,))|((^|\,)/b($|\,))`:       "/a /b",
		`BAN / ; ApiPlatform-Ban-Regex: /a/\d+`:                                  `<tags ~ /a/\d+>`,
		"PURGE / ; X-Magento-Tags-Pattern: ((^|,)a(,|$))|((^|,)b_1(,|$))":        "a b_1",
		"PURGE / ; X-Magento-Tags-Pattern: .*":                                   "ALL",
		"PURGE / ; X-Magento-Tags-Pattern: cat_p":                                "<tags ~ cat_p>",
		`BAN / ; X-Cache-Tags: (^|,)(a\.b|\(c\|)(,|$)` + fosDefaults:             "a.b (c|",
		"BAN /" + fosDefaults:                                                    "ALL",
		"BAN / ; Cache-Tags: (^|,)(a)(,|$)" + fosDefaults:                        "a",
		"BAN / ; X-Url: ^/caf%c3%a9|é ; X-Host: ^(a|b)$ ; X-Content-Type: image": "<url ~ ^/caf%C3%A9|%C3%A9><host ~ (?i)^(a|b)$><type ~ image>",
		"BAN / ; X-Url: /a ; X-Cache-Tags: b":                                    "<url ~ /a><tags ~ b>",
		"PURGE / ; Clear-Cache: TRUE":                                            "ALL",
		"PURGE /.* ; X-Purge-Method: regex":                                      "ALL",
		"PURGE /%28a%7Cb%29/.%2A ; X-Purge-Method: Regex":                        "<url ~ /(a|b)/.*>",
	} {
		if got := read(request); got != want {
			t.Errorf("%s\n got %s\nwant %s", request, got, want)
		}
	}
}

func TestRefusalsNameTheCause(t *testing.T) {
	for request, want := range map[string]string{
		"PURGE / ; xkey:":                                    "Xkey: the header is empty",
		"PURGE / ; Surrogate-Key: , ,":                       "Surrogate-Key: the header names no tag",
		"PURGE / ; X-Magento-Tags-Pattern: (a":               "missing closing )",
		"BAN / ; X-Url: ^/(?!admin)":                         "no look-around",
		"PURGE / ; Clear-Cache: false":                       `"false" is not true`,
		"PURGE / ; X-Purge-Method: glob":                     `"glob" is not default or regex`,
		"PURGE / ; X-Pool: blue":                             "X-Pool: this cache does not purge by that header",
		"BAN / ; My-Cache-Tags: (^|,)(a)(,|$)" + fosDefaults: "My-Cache-Tags: this cache does not",
		"PURGE / ; xkey: " + strings.Repeat("a ", 40000):     "more than 65536 bytes",
		"PURGE /" + strings.Repeat(" ; Cache-Tags: a", 65):   "more than 64 lines",
	} {
		if got := read(request); !strings.HasPrefix(got, "400 ") || !strings.Contains(got, want) {
			t.Errorf("%.60s: got %.200s, want a refusal with %s", request, got, want)
		}
	}
}

func reaches(selectors []*purge.Selector, tags []string) bool {
	for _, s := range selectors {
		if s.Matches(&purge.Subject{Tags: tags}) {
			return true
		}
	}
	return false
}

// Varnish searches the response's header for the pattern. A list must come to the same through the index.
func TestListsPurgeWhatTheirPatternMatches(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	some := func() []string {
		tags := make([]string, 1+random.Intn(3))
		for i := range tags {
			for n := random.Intn(2); n >= 0; n-- {
				tags[i] += string(`ab.|()$^\`[random.Intn(9)])
			}
		}
		return tags
	}
	for round := 0; round < 500; round++ {
		var quoted []string
		for _, tag := range some() {
			quoted = append(quoted, regexp.QuoteMeta(tag))
		}
		pattern := "(^|,)(" + strings.Join(quoted, "|") + ")(,|$)"
		if round%2 == 0 {
			pattern = "((^|,)" + strings.Join(quoted, "(,|$))|((^|,)") + "(,|$))"
		}
		selectors, err := Read("PURGE", "/", http.Header{"X-Magento-Tags-Pattern": {pattern}})
		if err != nil || selectors[0].Kind != purge.KindTag {
			t.Fatalf("%s is not read as a list: %v", pattern, err)
		}
		if tags := some(); reaches(selectors, tags) != regexp.MustCompile(pattern).MatchString(strings.Join(tags, ",")) {
			t.Fatalf("%s disagrees with its list on %q", pattern, tags)
		}
	}
}

func TestPlace(t *testing.T) {
	for place, want := range map[string]string{
		"|Shop.example:8080|tags ~ a":            "shop.example/",
		"shop|traefik|host ~ a":                  "shop/",
		"|localhost|tags ~ a":                    "localhost/",
		"|[::1]:80|tags ~ a":                     "[::1]/",
		"|traefik:80|tags ~ a":                   "traefik/ /m",
		"|10.0.0.7|tags ~ a":                     "10.0.0.7/ /m",
		"|t.edge.svc.cluster.local|tags ~ a":     "t.edge.svc.cluster.local/ /m",
		"|shop.example|url ~ a\nhost ~ ^a\\.com": "shop.example/ /m",
	} {
		parts := strings.Split(place, "|")
		var got []string
		for _, s := range Place([]*purge.Selector{{Kind: purge.KindBan, Value: parts[2]}}, parts[0], parts[1], "m") {
			got = append(got, fmt.Sprintf("%s/%s", s.Site, s.Middleware))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q: got %s, want %s", place, got, want)
		}
	}
}

// Whatever is sent, the answer is a refusal or selectors that the agent takes, and never the URL instead.
func FuzzRead(f *testing.F) {
	f.Add(uint8(7), "((^|,)a(,|$))|((^|,)b(,|$))", "/")
	f.Add(uint8(10), `(^|,)(a\.b|c+)(,|$)`, "/")
	f.Add(uint8(13), "regex", "/a/.*")
	f.Fuzz(func(t *testing.T, which uint8, text, uri string) {
		name := selectingHeaders[int(which)%len(selectingHeaders)]
		selectors, err := Read("BAN", uri, http.Header{name: {text}})
		if (err == nil) == (len(selectors) == 0) && !strings.HasSuffix(name, "-Purge-Method") {
			t.Fatalf("%d selectors and the error %v", len(selectors), err)
		}
		for _, s := range selectors {
			if s.Compile() != nil || !utf8.ValidString(s.Value) || (s.Kind != purge.KindAll && s.Value == "") {
				t.Fatalf("the selector %+v is of no use", s)
			}
		}
	})
}
