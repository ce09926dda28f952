package policy

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

func withDefaultTTL(x *Exchange) { x.Settings.DefaultTTL = 2 * time.Minute }

func TestDefaultTTLIsOnlyAFallback(t *testing.T) {
	expect(t, withDefaultTTL, map[string]string{
		"":                           "120",
		"CC: public":                 "120",
		"Age: 20":                    "100",
		"LS: public":                 "120",
		"LS: private":                "120 private",
		"LS: esi=on":                 "no-lifetime",
		"LS: no-cache":               "litespeed-no-cache",
		"CC: max-age=5":              "5",
		"CC: max-age=0":              "expired",
		"CC: no-cache":               "expired",
		"CC: no-store":               "no-store",
		"CC: private":                "private",
		"CC: public | CDN: no-cache": "expired",
		"Expires: 0":                 "expired",
		"Pragma: no-cache":           "no-lifetime",
		"X-Accel-Expires: 0":         "no-store",
		"Set-Cookie: a=b":            "set-cookie",
	})
	for status, want := range map[int]string{301: "120", 404: "120", 302: "no-lifetime", 401: "no-lifetime", 500: "no-lifetime", 501: "no-lifetime"} {
		expect(t, func(x *Exchange) { withDefaultTTL(x); x.Status = status }, map[string]string{"": want, "CC: public": want})
	}
	expect(t, func(x *Exchange) { withDefaultTTL(x); x.Request.Method = http.MethodPost }, map[string]string{"": "no-lifetime"})
	expect(t, func(x *Exchange) { withDefaultTTL(x); x.Request.Header.Set("Authorization", "Basic YTpi") }, map[string]string{
		"": "no-lifetime", "CC: must-revalidate": "no-lifetime", "CC: public": "120",
	})
	for ttl, want := range map[time.Duration]string{time.Minute: "60", config.TTLAuto: "120"} {
		expect(t, func(x *Exchange) { withDefaultTTL(x); x.Rule = rule(ttl) }, map[string]string{"": want})
	}
}

func TestVerdictSaysWhetherItsLifetimeIsAGuess(t *testing.T) {
	for response, want := range map[string]bool{
		"": true, "CC: public": true, "LS: public": true, "Last-Modified: " + hourAgo: true,
		"CC: max-age=9": false, "LS: public,max-age=9": false, "X-Accel-Expires: 9": false, "Expires: " + inAnHour: false,
		`CC: no-cache | ETag: "a"`: false,
	} {
		x := exchange(response)
		withDefaultTTL(x)
		x.Settings.HeuristicFreshness = true
		if v := Decide(x); v.Refusal != "" || v.Guessed != want {
			t.Errorf("%s: %+v", response, v)
		}
	}
	x := exchange("")
	withDefaultTTL(x)
	x.Rule = rule(time.Minute)
	if Decide(x).Guessed {
		t.Error("a rule's ttl is the operator's word, and no guess")
	}
}

func TestClientCanOnlyHaveAGuessConfirmed(t *testing.T) {
	s := &config.Settings{DefaultTTL: time.Minute}
	for request, binds := range map[string]bool{
		"CC: no-cache": true, "CC: max-age=0, no-store, only-if-cached": true, "CC: min-fresh=9, max-stale": true, "Pragma: no-cache": true,
		"": false, "CC: no-store": false, "CC: max-stale": false, "CC: only-if-cached": false,
	} {
		d := DemandUnder(s, headerOf(request))
		if (DemandOn(d, true) != nil) != binds || DemandOn(d, false) != nil || d != nil && (d.NoStore || d.OnlyIfCached || d.MaxStaleMs != unset) {
			t.Errorf("%s: %+v", request, d)
		}
	}
	if DemandUnder(&config.Settings{}, headerOf("CC: no-cache")) != nil {
		t.Error("a client is obeyed although nothing is guessed")
	}
	if DemandOn(DemandUnder(&config.Settings{ClientCacheControl: true}, headerOf("CC: no-cache")), false) == nil {
		t.Error("clientCacheControl does not bind every entry")
	}
}
