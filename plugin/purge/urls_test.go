package purge

import (
	"fmt"
	"math/rand"
	"strings"
	"testing"
)

func compiled(t *testing.T, s *Selector) *Selector {
	if err := s.Compile(); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestSelectorsOfURLsReachEachNameInEachSpelling(t *testing.T) {
	page := &Subject{URL: "/shop/Tea_%28meal%29?a%5B%5D=1&q=b+c", Aliases: []string{"/index.php?a%5B%5D=1&q=b+c", "/v2/Tea_(meal)"}}
	for i, c := range []struct {
		selector *Selector
		want     bool
	}{
		{&Selector{Kind: KindURL, Value: "/shop/Tea_(meal)?q=b%20c;a[]=1&"}, true},
		{&Selector{Kind: KindURL, Value: "//shop/x/../Tea_(meal)?a[]=1&q=b+c"}, true},
		{&Selector{Kind: KindURL, Value: "/v2/Tea_%28meal%29?"}, true},
		{&Selector{Kind: KindURL, Value: "/v2/Tea_(meal)/"}, false},
		{&Selector{Kind: KindURL, Value: "/shop/Tea_(meal)?a[]=1"}, false},
		{&Selector{Kind: KindURL, Value: "/v2/Tea_(meal)?utm_source=mail"}, false},
		{&Selector{Kind: KindPastedURL, Value: "/v2/Tea_(meal)?utm_source=mail"}, true},
		{&Selector{Kind: KindPastedURL, Value: "/shop/Tea_(meal)?a[]=1&utm_source=mail"}, false},
		{&Selector{Kind: KindURL, Value: "/index.php?a[]=1&q=b+c"}, true},
		{&Selector{Kind: KindURL, Value: "/index.php?a[]=1&q=b+c", Implied: true}, false},
		{&Selector{Kind: KindURL, Value: "/v2/Tea_(meal)", Implied: true}, true},
		{&Selector{Kind: KindPath, Value: "/shop/Tea_(meal)"}, true},
		{&Selector{Kind: KindPrefix, Value: "/v2/Tea_%28"}, true},
		{&Selector{Kind: KindWildcard, Value: "/shop/*(meal)?*"}, true},
		{&Selector{Kind: KindRegex, Value: `^/shop/Tea_\(`}, true},
		{&Selector{Kind: KindBan, Value: BanLine(BanURL, `^/index\.php\?a\[`)}, true},
		{&Selector{Kind: KindUntagged}, true},
	} {
		if compiled(t, c.selector).Matches(page) != c.want {
			t.Errorf("case %d: want %v", i, c.want)
		}
		if c.selector.Kind <= KindWildcard && c.selector.MatchesAsSpelt(page) {
			t.Errorf("case %d would delete a value that is spelt otherwise", i)
		}
	}
}

// respell escapes some characters of a text, and no others.
func respell(random *rand.Rand, text string) string {
	spelt := ""
	for _, b := range []byte(text) {
		if random.Intn(2) == 0 {
			spelt += fmt.Sprintf(pick(random, "%%%02x", "%%%02X"), b)
		} else {
			spelt += string([]byte{b})
		}
	}
	return spelt
}

func randomURL(random *rand.Rand) string {
	url := "/" + respell(random, pick(random, "a", "(é)", "b c"))
	for n := random.Intn(3); n > 0; n-- {
		url += pick(random, "&", ";") + respell(random, pick(random, "x[]=1", "y=2"))
	}
	if at := strings.IndexAny(url, "&;"); at >= 0 {
		url = url[:at] + "?" + url[at+1:]
	}
	return NormalURL(url)
}

func TestTermsFindAllThatASelectorOfAURLMatches(t *testing.T) {
	random := rand.New(rand.NewSource(3))
	matched := 0
	for round := 0; round < 400; round++ {
		subject := &Subject{URL: randomURL(random), Aliases: []string{randomURL(random)}[:random.Intn(2)]}
		if random.Intn(4) == 0 {
			subject.Rule = "r"
			subject.Key = "m\npath=\"/a\"\nparamy=\"\"\n"
		}
		s := &Selector{Kind: KindURL, Value: randomURL(random)}
		if round%2 == 0 {
			s.Kind = KindPastedURL
		}
		if !compiled(t, s).Matches(subject) {
			if Fold(s.Value) == Fold(subject.URL) {
				t.Fatalf("%s misses %s", s.Value, subject.URL)
			}
			continue
		}
		matched++
		found := false
		for _, term := range TermsOfURL(s) {
			terms := URLTerms(subject)
			found = found || len(AppendNew(terms, term)) == len(terms)
		}
		if !found {
			t.Fatalf("%+v matches %+v, and no term finds it", s, subject)
		}
	}
	if matched < 40 {
		t.Errorf("only %d selectors matched", matched)
	}
}

func FuzzFold(f *testing.F) {
	f.Add("/a/../%28b//?c=%3F;;d")
	f.Fuzz(func(t *testing.T, text string) {
		url := NormalURL("/" + text)
		other := PathOf(url) + "?&" + strings.TrimPrefix(url[len(PathOf(url)):], "?")
		if Fold(url) != Fold(other) || !compiled(t, &Selector{Kind: KindURL, Value: other}).Matches(&Subject{URL: url}) {
			t.Fatalf("%q does not reach %q", other, url)
		}
	})
}
