package stats

import (
	"fmt"
	"strings"
	"testing"
)

func TestACookiesValueIsNeverItsName(t *testing.T) {
	for pair, want := range map[string]string{
		" _ga=hush": "_ga", "connect.sid=hush=": "connect.sid", "consent=": "consent",
		"hush": unnamed, "=hush": unnamed, "aHVzaGh1c2hodXNoaHVzaA==": unnamed, "a,\r\nb=1": unnamed, strings.Repeat("x", 200) + "=1": unnamed,
	} {
		if got := CookieName(pair); got != want {
			t.Errorf("%q gave %q, want %q", pair, got, want)
		}
	}
}

func TestUnknownCookiesAreCountedBySiteWithinBounds(t *testing.T) {
	o := New("")
	note := func(names []string) {
		Note(o, &Event{Source: &Source{Middleware: "m"}, Request: request("A.test:80", "/", ""), Result: "refused", Cookies: names})
	}
	note([]string{"consent", "consent"})
	for i := 0; i < 2*maxCookiesPerReport; i++ {
		note([]string{fmt.Sprint("c", i)})
	}
	note([]string{"consent"})
	cookies, consent := reportOf(o).UnknownCookies, ""
	for _, cookie := range cookies {
		if cookie.Name == "consent" {
			consent = fmt.Sprintf("%s %s %d", cookie.Middleware, cookie.Site, cookie.Requests)
		}
	}
	if len(cookies) != maxCookiesPerReport || consent != "m a.test 2" || len(reportOf(o).UnknownCookies) != 0 {
		t.Errorf("got %d rows, and for consent %q", len(cookies), consent)
	}
	if got := CookieNames(strings.Split("a b c d e f g h i j k l m n o p q r s", " ")); len(got) != maxCookiesPerRequest {
		t.Errorf("one request gave %d names", len(got))
	}
}
