package condition

import (
	"math/rand"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
)

func randomText(random *rand.Rand, pieces []string, most int) string {
	text := ""
	for n := random.Intn(most + 1); n > 0; n-- {
		text += pieces[random.Intn(len(pieces))]
	}
	return text
}

// cookiesIn is the plain way to read a Cookie header.
func cookiesIn(line string) url.Values {
	cookies := url.Values{}
	for _, pair := range strings.Split(line, ";") {
		name, value, _ := strings.Cut(pair, "=")
		cookies.Add(strings.TrimSpace(name), decoded(&test{kind: kindCookie}, value))
	}
	return cookies
}

func holds(pairs url.Values, name, value string) bool {
	names, values := regexp.MustCompile("^"+wildcard(name)+"$"), regexp.MustCompile(value)
	for found, list := range pairs {
		for _, item := range list {
			if found != "" && names.MatchString(found) && values.MatchString(item) {
				return true
			}
		}
	}
	return false
}

func TestTheSearchAgreesWithSplittingThePairs(t *testing.T) {
	random := rand.New(rand.NewSource(3))
	for i := 0; i < 3000; i++ {
		req := &http.Request{URL: &url.URL{}, Header: http.Header{}}
		req.URL.RawQuery = randomText(random, []string{"a", "a", "b", "=", "=", "&", "&", "%61", "%3d", "%", "+", ";", "%C3%a9"}, 9)
		req.Header.Set("Cookie", randomText(random, []string{"a", "a", "b", "=", "=", ";", "; ", " ", `"`, "é"}, 9))
		query, _ := url.ParseQuery(req.URL.RawQuery)
		name := []string{"a", "ab", "a*", "*a", "*", "é"}[random.Intn(6)]
		value := []string{"", "a", "a b", "a=", "é"}[random.Intn(5)]
		for matcher, pairs := range map[string]url.Values{"Query": query, "Cookie": cookiesIn(req.Header.Get("Cookie"))} {
			for text, want := range map[string]bool{
				written(matcher, name):                     holds(pairs, name, ""),
				written(matcher, name, value):              holds(pairs, name, "^"+value+"$"),
				written(matcher+"Regexp", name, value+"$"): holds(pairs, name, value+"$"),
			} {
				if got := Request(compile(t, text), req) == Yes; got != want {
					t.Fatalf("%s = %v for the query %q and the cookies %q", text, got, req.URL.RawQuery, req.Header.Get("Cookie"))
				}
			}
		}
	}
}

func TestACrowdedRequestIsKeptOutOfTheCache(t *testing.T) {
	req := &http.Request{URL: &url.URL{RawQuery: strings.Repeat("a=0&", maxValues+1)}, Header: http.Header{}}
	req.Header.Set("Cookie", strings.Repeat("a=0;", maxValues+1))
	req.Header["A"] = make([]string, maxValues+1)
	for _, text := range []string{"CookieRegexp(`a`, `1`)", "!CookieRegexp(`a`, `1`)", "QueryRegexp(`a`, `1`)", "!Header(`A`, `1`)"} {
		excluding, err := Compile(text, Options{Excludes: true})
		if err != nil || Request(excluding, req) != Yes || Request(compile(t, text), req) != No {
			t.Errorf("%s lets the request into the cache (%v)", text, err)
		}
	}
}
