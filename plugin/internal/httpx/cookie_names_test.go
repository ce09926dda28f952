package httpx

import (
	"strings"
	"testing"
)

func TestACookiesValueIsNeverItsName(t *testing.T) {
	for pair, want := range map[string]string{
		" _ga=hush": "_ga", "connect.sid=hush=": "connect.sid", "consent=": "consent",
		"hush": unnamed, "=hush": unnamed, "aHVzaGh1c2hodXNoaHVzaA==": unnamed, "a,\r\nb=1": unnamed, strings.Repeat("x", 200) + "=1": unnamed,
	} {
		if got := ShownCookieName(pair); got != want {
			t.Errorf("%q gave %q, want %q", pair, got, want)
		}
	}
}
