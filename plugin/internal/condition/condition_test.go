package condition

import (
	"math/rand"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
)

func compile(t *testing.T, text string) *Condition {
	t.Helper()
	c, err := Compile(text, Options{})
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return c
}

func sampleRequest() *http.Request {
	req := httptest.NewRequest(http.MethodGet, "http://Example.COM.:8080/img/caf%C3%A9.png?w=120&flag&%6Eame=a+b&utm_source=x&w=80", nil)
	req.RemoteAddr = "[::ffff:10.1.2.3]:4000"
	req.Header.Add("Accept", "text/html")
	req.Header.Add("Accept", "image/webp")
	req.Header.Add("Cookie", `other=session; xsession=1;session = "abc"`)
	req.Header.Add("Cookie", `wordpress_logged_in_9f=é"x; bare`)
	return req
}

func TestRequestMatchers(t *testing.T) {
	for text, want := range map[string]int{
		"Host(`example.com`)": Yes, "Host(`EXAMPLE.com.`)": Yes, "Host(`example.org`)": No,
		"HostRegexp(`^ex.*\\.com$`)": Yes, "HostRegexp(`8080`)": No,
		"Path(`/img/café.png`)": Yes, "Path(`/img/`)": No, "PathPrefix(`/img/`)": Yes, "PathPrefix(`/IMG/`)": No,
		"PathPrefix(`/css/`, `/img/`)": Yes, "PathRegexp(`\\.png$`)": Yes, "PathRegexp(`w=120`)": No,
		"Method(`get`)": Yes, "Method(`POST`, `PUT`)": No,
		"ClientIP(`10.0.0.0/8`)": Yes, "ClientIP(`10.1.2.3`)": Yes, "ClientIP(`::1`)": No,
		"Header(`accept`)": Yes, "Header(`X-Absent`)": No, "Header(`Accept`, `image/webp`)": Yes, "Header(`Accept`, `image`)": No,
		"HeaderRegexp(`Accept`, `webp`)": Yes, "HeaderRegexp(`X-Absent`, `.*`)": No,
		"Query(`w`)": Yes, "Query(`flag`)": Yes, "Query(`fla`)": No, "Query(`w`, `80`)": Yes, "Query(`w`, ``)": No,
		"Query(`name`, `a b`)": Yes, "Query(`utm*`)": Yes, "Query(`source*`)": No,
		"QueryRegexp(`w`, `^1`)": Yes, "QueryRegexp(`flag`, `.`)": No,
		"Cookie(`session`)": Yes, "Cookie(`session`, `abc`)": Yes, "Cookie(`session`, `1`)": No, "Cookie(`Session`)": No,
		"Cookie(`sess`)": No, "Cookie(`abc`)": No, "Cookie(`bare`)": Yes, "Cookie(`*`)": Yes,
		"Cookie(`wordpress_logged_in_*`)": Yes, "Cookie(`logged_in_*`)": No, "Cookie(`*logged_in_*`)": Yes,
		"CookieRegexp(`word*`, `^é`)": Yes, "CookieRegexp(`other`, `^x`)": No,
		`pathprefix("/img/") && !METHOD("POST")`:   Yes,
		"Path(`/a`)\r\n  || Query(`w`)\n":          Yes,
		"Query(`w`) || Query(`x`) && Query(`y`)":   Yes,
		"(Query(`w`) || Query(`x`)) && Query(`y`)": No,
		"Status(`200`)":                               Maybe,
		"PathPrefix(`/img/`) && Status(200)":          Maybe,
		"PathPrefix(`/css/`) && Status(200)":          No,
		"ResponseHeader(`A`) || !PathPrefix(`/api/`)": Yes,
		"Preset()": No,
	} {
		if got := Request(compile(t, text), sampleRequest()); got != want {
			t.Errorf("%s = %d, want %d", text, got, want)
		}
	}
}

func TestResponseMatchers(t *testing.T) {
	header := http.Header{"Content-Type": {"image/jpeg"}}
	for text, want := range map[string]bool{
		"Status(404)": true, "Status(`200`)": false, "Status(`4XX`)": true, "Status(`400-403`)": false, "Status(200, 404)": true,
		"ResponseHeader(`content-type`)": true, "ResponseHeader(`Accept`)": false, "Header(`Content-Type`)": false,
		"PathPrefix(`/img/`) && ResponseHeader(`Content-Type`, `image/jpeg`)":    true,
		"!PathPrefix(`/img/`) && ResponseHeaderRegexp(`Content-Type`, `^image`)": false,
	} {
		if got := compile(t, text).Response(sampleRequest(), 404, header); got != want {
			t.Errorf("%s = %v, want %v", text, got, want)
		}
	}
}

func TestErrorsPointAtTheirPlace(t *testing.T) {
	for text, want := range map[string]string{
		"":                                   "column 1: the condition is incomplete",
		"Path(`/a`) &&":                      "the condition is incomplete",
		"Path(`/a`":                          "the condition is incomplete",
		"Path(`/é`) && PathPrefx(`/b`)":      "column 15, at \"PathPrefx(`/b`)\": unknown matcher \"PathPrefx\"; did you mean PathPrefix?",
		"Headers(`A`, `b`)":                  "did you mean Header?",
		"Path(`/a`) and Path(`/b`)":          "column 12, at \"and Path(`/b`)\": expected && or ||",
		"Path(`/a`) & Path(`/b`)":            "column 12, at \"& Path(`/b`)\": unknown operator &",
		"Path(`/a`) // a\n|| Path(`/b`)":     "has no comments",
		"Path('/a')":                         "column 6, at \"'/a')\": an argument goes in backticks",
		"Path(/a)":                           "an argument goes in backticks",
		"Cookie(name)":                       "column 8, at \"name)\": an argument goes in backticks",
		"Path(`/a)":                          "this quote is never closed",
		`PathRegexp("\.png")`:                "in backticks a backslash stays",
		"Path(`a`)":                          "column 6, at \"`a`)\": the path \"a\" must start with /",
		"HeaderRegexp(`A`, `(`)":             "column 19, at \"`(`)\": error parsing regexp",
		"Path()":                             "Path needs an argument",
		"Header(`A`, `b`, `c`)":              "at most one value",
		"Header(`A: b`)":                     "not a header name",
		"Header(`host`, `a`)":                "use Host or HostRegexp",
		"Cookie(`a=b`)":                      "a value goes in a second argument",
		"Host(`a.com:80`)":                   "without a port",
		"ClientIP(`10.0.0.0/33`)":            "not an IP address",
		"Status(`ok`)":                       "not a status",
		"Status(`404-400`)":                  "runs backwards",
		"true":                               "expected a matcher",
		strings.Repeat("!", maxLength) + "x": "the limit is 16384",
	} {
		if _, err := Compile(text, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: %v; want an error with %s", text, err, want)
		}
	}
}

func TestOptions(t *testing.T) {
	if _, err := Compile("!Status(200)", Options{RequestOnly: true}); err == nil || !strings.Contains(err.Error(), "needs the response") {
		t.Errorf("a response matcher before the response: %v", err)
	}
	options := Options{Preset: compile(t, "Query(`w`) && !Query(`h`)")}
	options.ClientIP = func(*http.Request) string { return "192.0.2.1" }
	c, err := Compile("Preset() && ClientIP(`192.0.2.0/24`)", options)
	if err != nil || Request(c, sampleRequest()) != Yes {
		t.Errorf("the preset's condition and the given client address were not used: %v", err)
	}
}

func TestHeadersThatAloneDecide(t *testing.T) {
	for text, want := range map[string]string{
		"HeaderRegexp(`user-agent`, `a`) || !Header(`User-Agent`)": "User-Agent",
		"Header(`Accept`) && Cookie(`a`)":                          "Accept,Cookie",
		"Header(`Accept`) && Path(`/`)":                            "",
		"Header(`Accept`) && ResponseHeader(`Accept`)":             "",
	} {
		if got := strings.Join(compile(t, text).Headers(), ","); got != want {
			t.Errorf("%s: headers %q, want %q", text, got, want)
		}
	}
}

// formula is a random condition with its value in two-valued and in Kleene's logic.
type formula struct {
	text     string
	holds    bool
	forecast int // 0 false, 1 unknown, 2 true
}

func randomFormula(random *rand.Rand, depth int) formula {
	choice := random.Intn(5)
	if depth == 0 || choice == 0 {
		return []formula{
			{"Query(`w`)", true, 2}, {"Query(`h`)", false, 0}, {"Status(200)", true, 1}, {"Status(404)", false, 1},
		}[random.Intn(4)]
	}
	a := randomFormula(random, depth-1)
	if choice == 1 {
		return negation(a)
	}
	b := randomFormula(random, depth-1)
	if choice == 2 {
		return conjunction(a, b)
	}
	either := negation(conjunction(negation(a), negation(b)))
	either.text = "(" + a.text + " || " + b.text + ")"
	return either
}

func negation(a formula) formula {
	return formula{"!" + a.text, !a.holds, 2 - a.forecast}
}

func conjunction(a, b formula) formula {
	both := formula{"(" + a.text + " && " + b.text + ")", a.holds && b.holds, a.forecast}
	if b.forecast < a.forecast {
		both.forecast = b.forecast
	}
	return both
}

func TestRandomConditionsFollowLogic(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	answers := []int{No, Maybe, Yes}
	for i := 0; i < 500; i++ {
		when := randomFormula(random, 4)
		unless := randomFormula(random, 3)
		want := conjunction(when, negation(unless))
		for _, c := range []*Condition{compile(t, want.text), Combine(compile(t, when.text), compile(t, unless.text))} {
			if c.Response(sampleRequest(), 200, nil) != want.holds || Request(c, sampleRequest()) != answers[want.forecast] {
				t.Fatalf("%s: want %v, and %d before the response", want.text, want.holds, answers[want.forecast])
			}
		}
	}
}

func TestCookieAgreesWithNetHTTP(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	words := []string{"a", "aa", "ab", "ba", "b"}
	for i := 0; i < 1000; i++ {
		req := httptest.NewRequest(http.MethodGet, "/", nil)
		for n := random.Intn(4); n > 0; n-- {
			req.AddCookie(&http.Cookie{Name: words[random.Intn(5)], Value: words[random.Intn(5)] + "=" + words[random.Intn(5)]})
		}
		name := words[random.Intn(5)]
		_, err := req.Cookie(name)
		if got := Request(compile(t, "Cookie("+strconv.Quote(name)+")"), req); (got == Yes) != (err == nil) {
			t.Fatalf("Cookie(%s) = %d for %q", name, got, req.Header.Get("Cookie"))
		}
	}
}

func FuzzCompile(f *testing.F) {
	f.Add("!(Cookie(`a*`, `b`) || Status(`2xx`)) && QueryRegexp(\"q\", `^a`)", "a=b; c", "q=a&%zz")
	f.Fuzz(func(t *testing.T, text, cookie, query string) {
		c, err := Compile(text, Options{})
		if err != nil {
			return
		}
		req := sampleRequest()
		req.Header.Set("Cookie", cookie)
		req.URL.RawQuery = query
		if forecast := Request(c, req); forecast != Maybe && (forecast == Yes) != c.Response(req, 200, nil) {
			t.Errorf("%s: the response overturned the answer %d", text, forecast)
		}
	})
}
