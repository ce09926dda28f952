package access

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestFileAsPeopleTypeIt(t *testing.T) {
	tokens, err := Parse("# who may do what\r\n\r\n  scraper\tREAD  # Prometheus\r\na#b,c purge Shop.Example:443, blog.example.,shop.example\r")
	if err != nil {
		t.Fatal(err)
	}
	for header, want := range map[string]Grant{
		"Bearer scraper": {Right: Read},
		"bearer  a#b,c ": {Right: Purge, Sites: []string{"shop.example", "blog.example"}},
	} {
		if got, found := tokens.Find(header); !found || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %v, want %v", header, got, want)
		}
	}
	for _, header := range []string{"", "Bearer ", "Basic scraper", "Bearer read"} {
		if _, found := tokens.Find(header); found {
			t.Errorf("%q is let in", header)
		}
	}
}

func TestMistakesNameTheLineAndNoToken(t *testing.T) {
	for _, line := range []string{
		"s3cret", "read s3cret", "s3cret write", "s3cret purge ,", "s3cret purge *.example.com",
		"s3cret purge https://example.com/", "s3cret purge :80", "s3creté read", "first purge",
	} {
		if _, err := Parse("first read\n" + line); err == nil || !strings.HasPrefix(err.Error(), "line 2: ") || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q: got %v", line, err)
		}
	}
}

// FuzzParse checks that no file gives an unlimited right, an empty token or an empty site.
func FuzzParse(f *testing.F) {
	r, words := rand.New(rand.NewPCG(1, 2)), []string{"a ", "b\t", "read ", "Purge ", "x.test", ",", "\n", "\r", "#", ":80", ". "}
	for range 200 {
		text := "t purge "
		for range r.IntN(8) {
			text += words[r.IntN(len(words))]
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		tokens, _ := Parse(text)
		for _, grant := range tokens {
			if grant.Right != Read && grant.Right != Purge || tokens.Has("") || len(grant.Sites) > 0 && grant.Covers("") {
				t.Errorf("%q gives %v", text, grant)
			}
		}
	})
}
