package purge

import (
	"math/rand"
	"net/url"
	"strings"
	"testing"
)

func subjects() []*Subject {
	return []*Subject{
		{Key: "page", Site: "a", Host: "www.a", Middleware: "m", URL: "/blog/1?x=1", Tags: []string{"post"}},
		{Key: "image", Site: "a", Host: "a", Middleware: "m", Rule: "img", URL: "/img/1.png"},
		{Key: "ann", Site: "a", Client: "ann", URL: "/blog/1", Tags: []string{"cart", "public:post"}},
		{Key: "bob", Site: "a", Client: "bob", URL: "/blog/1", Tags: []string{"cart"}},
		{Key: "other", Site: "b", URL: "/blog/1", Tags: []string{"post"}},
	}
}

func TestSelectorsReach(t *testing.T) {
	cases := []struct {
		selector *Selector
		want     string
	}{
		{&Selector{}, "page image ann bob other"},
		{&Selector{Site: "a", Scope: ScopePublic}, "page image"},
		{&Selector{Scope: ScopePrivate}, "ann bob"},
		{&Selector{Scope: ScopePrivate, Client: "bob"}, "bob"},
		{&Selector{Host: "www.a"}, "page"},
		{&Selector{Middleware: "m"}, "page image"},
		{&Selector{Rule: "img"}, "image"},
		{&Selector{Kind: KindTag, Value: "post", Site: "a", Scope: ScopePublic}, "page ann"},
		{&Selector{Kind: KindTag, Value: "Post"}, ""},
		{&Selector{Kind: KindTag, Value: "cart", Scope: ScopePublic}, ""},
		{&Selector{Kind: KindTag, Value: "cart", Scope: ScopePrivate, Client: "ann"}, "ann"},
		{&Selector{Kind: KindURL, Value: "/blog/1", Scope: ScopePublic}, "other"},
		{&Selector{Kind: KindPath, Value: "/blog/1", Site: "a"}, "page ann bob"},
		{&Selector{Kind: KindPrefix, Value: "/img/"}, "image"},
		{&Selector{Kind: KindRegex, Value: `\.png$|x=1`}, "image"},
		{&Selector{Kind: KindWildcard, Value: "/*?x=*"}, "page"},
		{&Selector{Kind: KindWildcard, Value: "/blog/."}, ""},
		{&Selector{Kind: KindKey, Value: "bob"}, "bob"},
	}
	for i, c := range cases {
		if err := c.selector.Compile(); err != nil {
			t.Fatal(err)
		}
		var reached []string
		for _, subject := range subjects() {
			if c.selector.Matches(subject) {
				reached = append(reached, subject.Key)
			}
		}
		if got := strings.Join(reached, " "); got != c.want {
			t.Errorf("case %d reached %q, want %q", i, got, c.want)
		}
	}
}

func TestCompileNamesTheFault(t *testing.T) {
	for want, s := range map[string]*Selector{
		"kind 99":      {Kind: 99},
		"scope -1":     {Scope: -1},
		`pattern "(a"`: {Kind: KindRegex, Value: "(a"},
		"the limit is": {Kind: KindWildcard, Value: strings.Repeat("*", maxPatternLength+1)},
	} {
		if err := s.Compile(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestNames(t *testing.T) {
	for _, pair := range [][]string{
		{NormalURL("/caf%c3%a9?a=b c#top"), "/caf%C3%A9?a=b%20c"},
		{NormalURL("/café"), "/caf%C3%A9"},
		{NormalURL("/a%2fb/\xff"), "/a%2Fb/%FF"},
		{SiteOf("WWW.Example.COM.:8443"), "www.example.com"},
		{SiteOf("[::1]:80"), "[::1]"},
		{SiteOf("[::1]"), "[::1]"},
		{NormalTag("é/:"), "é/:"},
		{NormalTag("a\xff"), `"a\xff"`},
	} {
		if pair[0] != pair[1] {
			t.Errorf("got %q, want %q", pair[0], pair[1])
		}
	}
}

func TestNormalURLKeepsTheMeaning(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	for round := 0; round < 300; round++ {
		raw := "/"
		for n := random.Intn(8); n > 0; n-- {
			raw += pick(random, "a", "/", "é", "%c3%A9", "%2f", " ", "\xff", "<", "?", "=")
		}
		normal := NormalURL(raw)
		want, _ := url.PathUnescape(raw)
		if got, err := url.PathUnescape(normal); err != nil || got != want || NormalURL(normal) != normal {
			t.Fatalf("%q became %q", raw, normal)
		}
	}
}
