package condition

import (
	"math/rand"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

var pastMatchers = []string{
	"PathPrefix(`/a`)", "Path(`/b`, `/a`)", "Query(`q`)", "Cookie(`s`)", "Cookie(`s`, `1`)", "CookieRegexp(`t*`, `2`)", "Header(`X`)",
	"Header(`Authorization`)", "HeaderRegexp(`Cookie`, `s=1`)", "ClientIP(`192.0.2.1`)", "Status(404)", "ResponseHeader(`Kept`)",
	"ResponseHeader(`Lost`)", "Preset()",
}

func randomCondition(random *rand.Rand, depth int) string {
	if depth == 0 || random.Intn(4) == 0 {
		return pastMatchers[random.Intn(len(pastMatchers))]
	}
	if random.Intn(5) == 0 {
		return "!(" + randomCondition(random, depth-1) + ")"
	}
	return "(" + randomCondition(random, depth-1) + []string{" && ", " || "}[random.Intn(2)] + randomCondition(random, depth-1) + ")"
}

// randomExchange returns a whole exchange, and what an entry would keep of it.
func randomExchange(random *rand.Rand) (*http.Request, http.Header, *Past) {
	pick := func(choices ...string) string { return choices[random.Intn(len(choices))] }
	target := pick("/a", "/b", "/c?q")
	req, header := httptest.NewRequest(http.MethodGet, target, nil), http.Header{}
	req.RemoteAddr = pick("192.0.2.1:1", "192.0.2.2:1")
	past := &Past{
		Request: httptest.NewRequest(http.MethodGet, target, nil), Status: []int{200, 404}[random.Intn(2)], Header: http.Header{},
		Altered: func(name string) bool { return name == "Lost" },
	}
	if cookies := pick("", "s=1", "s=2; t=2", "u=1"); cookies != "" {
		req.Header.Set("Cookie", cookies)
		if past.CookiesUnknown = random.Intn(4) == 0; !past.CookiesUnknown {
			past.Request.Header.Set("Cookie", strings.NewReplacer("1", "", "2", "").Replace(cookies))
		}
	}
	name := pick("X", "Authorization", "Other")
	req.Header.Set(name, "value")
	if name == "Authorization" {
		past.Request.Header.Set(name, "?")
	}
	name = pick("Kept", "Lost", "Other")
	header.Set(name, "value")
	if name != "Lost" {
		past.Header.Set(name, "value")
	}
	return req, header, past
}

func TestWhatIsRecalledIsWhatHappened(t *testing.T) {
	random, sure := rand.New(rand.NewSource(1)), 0
	for i := 0; i < 3000; i++ {
		text := randomCondition(random, 3)
		c, err := Compile(text, Options{})
		if err != nil {
			t.Fatal(err)
		}
		req, header, past := randomExchange(random)
		held, answer := c.Response(req, past.Status, header), Recall(c, past)
		if answer != Maybe {
			sure++
		}
		mayHave := false
		for _, part := range Alternatives(c, "") {
			mayHave = mayHave || MayHaveHeld(c, part, past)
		}
		if (held && (answer == No || !mayHave)) || (!held && answer == Yes) || (answer == No && mayHave) {
			t.Fatalf("%s for %v %v held: %t, but is recalled as %d and %t", text, req.URL, req.Header, held, answer, mayHave)
		}
	}
	if sure < 1500 {
		t.Errorf("only %d answers were sure", sure)
	}
}

func TestAnAlternativeKeepsItsTextBesideOthers(t *testing.T) {
	random := rand.New(rand.NewSource(2))
	texts := func(text string) string {
		c, err := Compile(strings.ReplaceAll(text, "Preset()", "Method(`GET`)"), Options{})
		if err != nil {
			t.Fatal(err)
		}
		all := ""
		for _, part := range Alternatives(c, "") {
			all += part.Text + "\n"
		}
		return all
	}
	for i := 0; i < 500; i++ {
		first, second := randomCondition(random, 3), randomCondition(random, 3)
		if texts(first+" || "+second) != texts(first)+texts(second) {
			t.Fatalf("%s || %s is not split into its parts", first, second)
		}
	}
	if texts("Header(`A`) && Header(`B`)") == texts("Header(`A`) && !Header(`B`)") {
		t.Error("a negation does not show in the text")
	}
}
