package stats

import (
	"fmt"
	"strings"
	"testing"
)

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
