package policy

import (
	"math/rand"
	"net/http"
	"strconv"
	"strings"
	"testing"
)

func TestSurrogateControl(t *testing.T) {
	expect(t, asIs, map[string]string{
		"Surrogate-Control: max-age=60":                                     "60",
		"Surrogate-Control: Max-Age=60+600 | CC: max-age=5":                 "60",
		"Surrogate-Control: max-age=60 | CC: no-store | Expires: 0":         "60",
		"Surrogate-Control: max-age=60 | CC: private":                       "private",
		"Surrogate-Control: max-age=60 | CDN: max-age=9":                    "9",
		"Surrogate-Control: no-store | CC: max-age=60":                      "no-store",
		"Surrogate-Control: no-store-remote | CC: max-age=60":               "60",
		"Surrogate-Control: max-age=60;other, no-store;cdn | CC: max-age=5": "5",
		"Surrogate-Control: max-age=60, max-age=7 ; lscache":                "7",
		`Surrogate-Control: content="ESI/1.0" | CC: s-maxage=8`:             "8",
		"Surrogate-Control: max-age=soon | CC: max-age=60":                  "expired",
		"Surrogate-Control: max-age=60 | Set-Cookie: a=1":                   "set-cookie",
	})
	expect(t, func(x *Exchange) { x.Request.Header.Set("Authorization", "Basic YTpi") },
		map[string]string{"Surrogate-Control: max-age=60": "authorization"})
}

func TestEveryTagFieldIsIndexedAndWithheld(t *testing.T) {
	for line, want := range map[string]string{
		"Cache-Tags: /a,/b":               "/a|/b",
		"X-Cache-Tags: a, b":              "a|b",
		"X-Magento-Tags: a,b,a":           "a|b",
		"Purge-Cache-Tags: node:1 b":      "node:1|b",
		`Cache-Groups: "a, b";p=1, "c\""`: `a, b|c"`,
		`Cache-Groups: bare;p, "", "x;y"`: "bare|x;y",
	} {
		x := exchange("CC: max-age=60 | " + line)
		if got := strings.Join(Decide(x).Tags, "|"); got != want {
			t.Errorf("%s gave the tags %s", line, got)
		}
		if ForClient(x.Header); len(x.Header) != 1 {
			t.Errorf("a visitor gets %v", x.Header)
		}
	}
}

func TestOnlyUnsafeMethodsInvalidateGroups(t *testing.T) {
	header := headerOf(`Cache-Group-Invalidation: "a", "*" | Cache-Group-Invalidation: "a"`)
	if got := InvalidatedGroups(http.MethodPut, header); len(got) != 2 || got[1].Value != "*" {
		t.Errorf("a PUT gave %d selectors", len(got))
	}
	if InvalidatedGroups(http.MethodGet, header) != nil {
		t.Error("a GET invalidated a group")
	}
}

func checkGroupsSurviveQuoting(t *testing.T, names []string) {
	t.Helper()
	var members []string
	for _, name := range names {
		members = append(members, strconv.Quote(name)+";p")
	}
	if got := groupsIn(strings.Join(members, ", ")); strings.Join(got, "\n") != strings.Join(names, "\n") {
		t.Fatalf("%q came back as %q", names, got)
	}
}

func TestGroupsSurviveQuoting(t *testing.T) {
	random, alphabet := rand.New(rand.NewSource(1)), `aB ,;"\=`
	for round := 0; round < 300; round++ {
		names := make([]string, 1+random.Intn(3))
		for i := range names {
			for n := random.Intn(5); n >= 0; n-- {
				names[i] += string(alphabet[random.Intn(len(alphabet))])
			}
		}
		checkGroupsSurviveQuoting(t, names)
	}
}

func FuzzGroupsAndSurrogateControl(f *testing.F) {
	f.Add(`"a";p, max-age=1+2;lscache`)
	f.Fuzz(func(t *testing.T, text string) {
		groupsIn(text)
		if printable.MatchString(text) {
			checkGroupsSurviveQuoting(t, []string{text})
		}
		if !standardControl(http.Header{"Surrogate-Control": {text}, "Cache-Control": {"private"}}).private {
			t.Fatalf("%q overruled private", text)
		}
	})
}
