package httpx

import (
	"math/rand"
	"testing"
)

func randomText(random *rand.Rand, pieces ...string) string {
	text := ""
	for i := random.Intn(8); i > 0; i-- {
		text += pieces[random.Intn(len(pieces))]
	}
	return text
}

func TestAfterSetCookie(t *testing.T) {
	for line, want := range map[string]string{
		"c=3; Path=/":     "a=1; b=2; c=3",
		" a = 9":          "b=2; a=9",
		"a=2; Path=/dir":  "b=2; a=2",
		"a=2; Path=/di":   "a=1; b=2",
		"a=1":             "a=1; b=2",
		`c[0]="x y"`:      `a=1; b=2; c[0]="x y"`,
		"nonsense":        "a=1; b=2",
		"a=deleted":       "b=2",
		"a=1; Max-Age=0":  "b=2",
		"a=x; max-age=60": "b=2; a=x",
		"a=x; expires=Thu, 01-Jan-1970 00:00:01 GMT": "b=2",
	} {
		if got := CookiesAfter("a=1; b=2", []string{line}, "/dir/page"); got != want {
			t.Errorf("after %q: %q, want %q", line, got, want)
		}
	}
}

func checkSetCookie(t *testing.T, cookies, line string) {
	once := CookiesAfter(cookies, []string{line}, "")
	if twice := CookiesAfter(once, []string{line}, ""); twice != once {
		t.Fatalf("%q applied to %q gives %q, and then %q", line, cookies, once, twice)
	}
}

func TestSettingACookieTwiceIsSettingItOnce(t *testing.T) {
	random := rand.New(rand.NewSource(3))
	for i := 0; i < 5000; i++ {
		checkSetCookie(t, randomText(random, "a", "b", "=", ";", " "), randomText(random, "a", "=", ";", " ", "deleted", "Max-Age=0"))
	}
}

func FuzzSetCookie(f *testing.F) {
	f.Add("a=1; b=2", "a=deleted; Max-Age=0")
	f.Fuzz(checkSetCookie)
}
