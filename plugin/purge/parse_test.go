package purge

import (
	"fmt"
	"math/rand"
	"strings"
	"testing"
	"unicode/utf8"
)

func describe(s *Selector) string {
	scope := map[int32]string{ScopePublic: "public", ScopePrivate: "private"}[s.Scope]
	kind := map[int32]string{KindAll: "all", KindTag: "tag", KindURL: "url"}[s.Kind]
	text := strings.TrimSpace(scope + " " + kind + " " + s.Value)
	if s.Stale {
		text += " stale"
	}
	return text
}

func parsed(lines ...string) string {
	selectors, overflow := Parse(lines)
	if overflow {
		return "overflow"
	}
	var texts []string
	for _, s := range selectors {
		texts = append(texts, describe(s))
	}
	return strings.Join(texts, "|")
}

func TestParse(t *testing.T) {
	for line, want := range map[string]string{
		"*":                           "public all",
		"private, *":                  "private all",
		"stale,tag=*":                 "public all stale",
		"public,a1b_Po.7,a1b_F,a1b_F": "public tag a1b_Po.7|public tag a1b_F",
		"public,stale,a1b_":           "public tag a1b_ stale",
		"STALE,Private, Tag=Users":    "private tag Users stale",
		"private,stale,a; b":          "private tag a stale|public tag b",
		"a~s, b~STALE, c~d, *~s":      "public tag a stale|public tag b stale|public tag c~d|public all stale",
		"stale,/blog,/about?a=b":      "public url /blog stale|public url /about?a=b stale",
		"url=/café#top":               "public url /caf%C3%A9",
		"url=https://a.test?x,url=b":  "public url /?x|public url /b",
		"tag=/a/b, node:5, x=y, foo*": "public tag /a/b|public tag node:5|public tag x=y|public tag foo*",
		"Public:a, tag=private":       "public tag a|public tag private",
		"public,private,a":            "public tag private|public tag a",
		"public;;tag=,url=,~s;stale":  "",
		"":                            "",
	} {
		if got := parsed(line); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
	if got := parsed("private,stale,a", "b"); got != "private tag a stale|public tag b" {
		t.Errorf("keywords outlived their line: %q", got)
	}
}

func TestParseOverflowsOnlyPastItsLimits(t *testing.T) {
	half := strings.Repeat("a", MaxBytes/2)
	blocks := strings.Repeat("a;", MaxBlocks)
	if parsed(half, half) == "overflow" || parsed(blocks) == "overflow" {
		t.Error("a purge at the limit overflowed")
	}
	if parsed(half, half, "b") != "overflow" || parsed(blocks, "b") != "overflow" {
		t.Error("a purge past the limit did not overflow")
	}
}

func pick(random *rand.Rand, choices ...string) string {
	return choices[random.Intn(len(choices))]
}

// randomBlock writes a block in one of its many spellings, and says what it means.
func randomBlock(random *rand.Rand) (string, []string) {
	scope := pick(random, "", "public", "PRIVATE", "private")
	stale := pick(random, "", "stale", "Stale")
	words := []string{scope, stale}
	if random.Intn(2) == 0 {
		words = []string{stale, scope}
	}
	var meanings []string
	for n := 1 + random.Intn(4); n > 0; n-- {
		s := &Selector{Kind: KindTag, Scope: ScopePublic, Value: fmt.Sprint(pick(random, "a_", "É:", "x/y."), n)}
		word := pick(random, "", "tag=", "TAG= ") + s.Value
		if random.Intn(3) == 0 {
			s.Kind = KindURL
			s.Value = fmt.Sprint("/p?n=", n)
			word = pick(random, "", "url=", "url=http://a.test") + s.Value
		}
		if strings.EqualFold(scope, "private") {
			s.Scope = ScopePrivate
		}
		mark := pick(random, "", "", "~s", "~stale")
		s.Stale = stale+mark != ""
		words = append(words, word+mark)
		meanings = append(meanings, describe(s))
	}
	return strings.Join(words, pick(random, ",", " , ", ",\t")), meanings
}

func TestParseReadsEverySpelling(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	for round := 0; round < 500; round++ {
		text := ""
		var want []string
		for n := 1 + random.Intn(4); n > 0; n-- {
			block, meanings := randomBlock(random)
			text += block + pick(random, ";", " ; ", "\n")
			want = append(want, meanings...)
		}
		if got := parsed(strings.Split(text, "\n")...); got != strings.Join(want, "|") {
			t.Fatalf("%q: got %q, want %q", text, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("stale,private,tag=a~s;/b%2f,url=http://c/\xff,*")
	f.Fuzz(func(t *testing.T, line string) {
		selectors, _ := Parse([]string{line})
		for _, s := range selectors {
			if s.Compile() != nil || s.Scope == ScopeAny || !utf8.ValidString(s.Value) || (s.Value == "") != (s.Kind == KindAll) {
				t.Fatalf("%q gave %+v", line, s)
			}
			if s.Kind == KindURL && NormalURL(s.Value) != s.Value {
				t.Fatalf("%q is not in normal form", s.Value)
			}
		}
	})
}
