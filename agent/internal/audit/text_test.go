package audit

import (
	"encoding/json"
	"html"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
)

func holds(t *testing.T, body, text string) bool {
	t.Helper()
	texts, err := NewTexts([]string{text})
	if err != nil {
		t.Fatal(err)
	}
	found, err := texts.In(strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	return len(found) == 1
}

func TestSpellings(t *testing.T) {
	for text, bodies := range map[string][]string{
		"Zoë O'Neil": {
			"ZOË o'neil", "Zo&euml; O&#039;Neil", "Zo&#xEB;&nbsp;O&#8217;Neil", `Zo\u00eb O\u0027Neil`, `Zo\xEB\x20O\'Neil`,
			"Zo%C3%AB+O%27Neil", "Zo%5Cu00eb%20O%26%2339%3BNeil", "Zoe\u0308\n\t O'Neil", "Zo\xeb O'Neil", "a&b Zo&amp;euml; O'Neil;",
		},
		"a+b@example.com": {"a%2Bb%40example.com", "A+B&#64;EXAMPLE.COM", "a%252Bb%2540example.com"},
		"Flat 1/2":        {`Flat 1\/2`, `Flat 1\\\/2`},
		"𠮷田":              {`\ud842\udfb7\u7530`},
		" Straße\r\n":     {"STRASSE"},
	} {
		for _, body := range bodies {
			if !holds(t, "<p>"+body+"</p>", text) {
				t.Errorf("%q is not found in %q", text, body)
			}
		}
	}
	for _, body := range []string{"", "Zoe O'Neil", "ZoëO'Neil", "Zoë O'Nei", `%`, `\u00`, "&#"} {
		if holds(t, body, "Zoë O'Neil") {
			t.Errorf("found in %q", body)
		}
	}
}

func TestTextAcrossTwoWindows(t *testing.T) {
	const spelled = "Zo%C3%AB"
	for before := range len(spelled) + 1 {
		if !holds(t, strings.Repeat(".", windowSize-before)+spelled+"...", "zoë") {
			t.Errorf("not found with %d bytes in the first window", before)
		}
	}
}

var escapers = []func(string) string{
	html.EscapeString, url.QueryEscape, url.PathEscape, strings.ToUpper,
	func(text string) string {
		quoted, _ := json.Marshal(text)
		return string(quoted)
	},
}

func TestAnyNestingOfEscapesIsFound(t *testing.T) {
	random, letters := rand.New(rand.NewPCG(1, 2)), []rune(`ghzëЖ田 +@.'"<&/`)
	for range 2000 {
		text := "x"
		for range random.IntN(12) {
			text += string(letters[random.IntN(len(letters))])
		}
		body := escapers[random.IntN(len(escapers))](text)
		for range random.IntN(maxNesting - 1) {
			body = escapers[[]int{0, 1, 2, 4}[random.IntN(4)]](body)
		}
		if !holds(t, "100% &c \\ "+body, text) {
			t.Fatalf("%q is not found in %q", text, body)
		}
	}
}

func FuzzTextIsFoundAfterAnything(f *testing.F) {
	f.Add(`\ud842\u&#x;%f`)
	f.Fuzz(func(t *testing.T, before string) {
		if !holds(t, before+" <b>Zo%C3%AB", "zoë") {
			t.Errorf("not found after %q", before)
		}
	})
}
