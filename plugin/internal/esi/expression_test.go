package esi

import (
	"fmt"
	"math/rand"
	"strings"
	"testing"
)

func evaluate(text string) bool {
	c := &visitor{request: get("Cookie", "xgroup=no; group=staff;n=10", "Accept-Language", "de-CH, en;q=0.5",
		"User-Agent", "Mozilla/4.0 (compatible; MSIE 5.5; Windows NT)", "X-Country", "FI")}
	return c.holds(parseExpression(text))
}

func TestExpressions(t *testing.T) {
	for _, text := range []string{
		`$(HTTP_COOKIE{group})=='staff'`, `$(HTTP_COOKIE{n}) > 9`, `1.0==1`, `-2 <= -2`, `'b' >= "a"`, `'a' != 'A'`,
		`$(HTTP_COOKIE{none})==''`, `$(HTTP_COOKIE{none}|guest)=='guest'`, `!$(HTTP_COOKIE{none})`, `'a | b'=='a | b'`,
		`$(HTTP_ACCEPT_LANGUAGE{de}) & $(HTTP_ACCEPT_LANGUAGE{EN})`, `1==1 | 1==2 & 1==2`, `!(1==2) && (false || true)`,
		`$(HTTP_USER_AGENT{browser})=='MSIE' & $(HTTP_USER_AGENT{version})==5.5 & $(HTTP_USER_AGENT{os})=='WIN'`,
		`$(HTTP_X_COUNTRY)=='FI'`, `$(QUERY_STRING)=='q=1'`, `$(REQUEST_PATH)=='/dir/page'`,
		`12345678901234567890 != 12345678901234567891`,
	} {
		if !evaluate(text) {
			t.Errorf("%s does not hold", text)
		}
	}
	for _, text := range []string{
		``, `(1==1`, `1==1)`, `1==`, `1=1`, `staff=='staff'`, `!`, `!(1=`, `1==1 |`, `'`, `$(`, `(1==1 | 1==2) & 1==2`,
		`$(HTTP_ACCEPT_LANGUAGE{d})`, `$(UNKNOWN)`, strings.Repeat("(", 5000) + "1" + strings.Repeat(")", 5000),
	} {
		if evaluate(text) {
			t.Errorf("%.40s holds", text)
		}
	}
}

func randomExpression(random *rand.Rand, depth int) (string, bool) {
	if depth == 0 {
		a, b := random.Intn(24)-12, random.Intn(24)-12
		operators := []string{"==", "!=", "<", ">", "<=", ">="}
		results := []bool{a == b, a != b, a < b, a > b, a <= b, a >= b}
		i := random.Intn(len(operators))
		return fmt.Sprintf("%d%s%d", a, operators[i], b), results[i]
	}
	left, x := randomExpression(random, random.Intn(depth))
	right, y := randomExpression(random, random.Intn(depth))
	texts := []string{"(" + left + ")&(" + right + ")", left + " | " + right, "!(" + left + ")"}
	results := []bool{x && y, x || y, !x}
	i := random.Intn(len(texts))
	return texts[i], results[i]
}

func TestExpressionsAgreeWithGo(t *testing.T) {
	random := rand.New(rand.NewSource(4))
	for i := 0; i < 1000; i++ {
		text, want := randomExpression(random, 4)
		if evaluate(text) != want {
			t.Fatalf("%s is %v", text, !want)
		}
	}
}

func FuzzExpression(f *testing.F) {
	f.Add(`!($(HTTP_COOKIE{group}|'x')=='staff') | 1<=2.5 & "a"`)
	f.Fuzz(func(t *testing.T, text string) {
		// What holds was read whole, so its negation is readable too, given room for three more tokens.
		if evaluate(text) && len(text) < maxTokens-3 && evaluate("!("+text+" )") {
			t.Fatalf("%q holds, and so does its negation", text)
		}
	})
}

func TestVariablesStayText(t *testing.T) {
	request := get("Cookie", `name=<esi:include src='/x'/>"&`)
	request.URL.RawQuery = "q=%3Cscript%3E&p=a/b%3Fc%26d+e&up=../admin&v=$(HTTP_COOKIE)"
	s := newSite()
	header := s.wantBody(t, request, `<esi:vars>$(HTTP_COOKIE{name}) $(QUERY_STRING{q}) $(QUERY_STRING{v})</esi:vars>`,
		`&lt;esi:include src=&#39;/x&#39;/&gt;&#34;&amp; &lt;script&gt; $(HTTP_COOKIE)`)
	wantHeader(t, header, "Cache-Control", "private, no-cache")
	s.wantFetched(t, "")

	s.wantBody(t, request, `<esi:include src="http://$(HTTP_HOST)/f/$(QUERY_STRING{p})/$(QUERY_STRING{up}|none)?p=$(QUERY_STRING{p})"/>`,
		`[/f/a%2Fb%3Fc%26d%20e/none?p=a%2Fb%3Fc%26d%20e]`)
	s.wantBody(t, get(), `<esi:include src="/f$(REQUEST_PATH)?$(QUERY_STRING)"/>`, `[/f/dir/page?q=1]`)
}
