package policy

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/condition"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

const (
	now      = 1700000000000
	nowDate  = "Tue, 14 Nov 2023 22:13:20 GMT"
	hourAgo  = "Tue, 14 Nov 2023 21:13:20 GMT"
	inAnHour = "Tue, 14 Nov 2023 23:13:20 GMT"
)

// headerOf reads fields written as "A: 1 | B: 2". CC, CDN and LS stand for the three control fields.
func headerOf(text string) http.Header {
	short := map[string]string{"CC": "Cache-Control", "CDN": "CDN-Cache-Control", "LS": "X-LiteSpeed-Cache-Control"}
	header := http.Header{}
	for _, line := range strings.Split(text, " | ") {
		name, value, found := strings.Cut(line, ": ")
		if short[name] != "" {
			name = short[name]
		}
		if found {
			header.Add(name, value)
		}
	}
	return header
}

func exchange(response string) *Exchange {
	s := &config.Settings{
		Memory: 1 << 20, MaxObjectSize: 1 << 20, MinAge: time.Second, MaxAge: 24 * time.Hour,
		KeepStale: 2 * time.Hour, Compress: true, ESI: config.ESI{Enabled: true},
	}
	req := httptest.NewRequest(http.MethodGet, "http://a.test/dir/page?q=1", http.NoBody)
	return &Exchange{Settings: s, Request: req, Status: 200, Header: headerOf(response), RequestedAt: now, RespondedAt: now}
}

func rule(ttl time.Duration) *config.Rule {
	return &config.Rule{TTL: ttl, UseStale: config.Inherit, Memory: true, Disk: config.DiskOn}
}

// outcome gives the refusal, or the seconds of freshness that are left and any stale windows.
func outcome(v *Verdict) string {
	if v.Refusal != "" {
		return v.Refusal
	}
	text := fmt.Sprint((v.FreshUntil - now) / 1000)
	if v.Private {
		text += " private"
	}
	if v.StaleWhileRevalidateMs+v.StaleIfErrorMs+v.StaleWhileUpdatingMs > 0 {
		text += fmt.Sprintf(" stale %d/%d/%d", v.StaleWhileRevalidateMs/1000, v.StaleIfErrorMs/1000, v.StaleWhileUpdatingMs/1000)
	}
	return text
}

// expect judges each response, after adjust has changed the exchange, against its outcome.
func expect(t *testing.T, adjust func(x *Exchange), cases map[string]string) {
	t.Helper()
	for response, want := range cases {
		x := exchange(response)
		adjust(x)
		if got := outcome(Decide(x)); got != want {
			t.Errorf("%d with %.200s: got %s, want %s", x.Status, response, got, want)
		}
	}
}

func asIs(_ *Exchange) {}

func TestStandardFreshness(t *testing.T) {
	expect(t, asIs, map[string]string{
		"":                                                "no-lifetime",
		`CC: public | ETag: "a"`:                          "no-lifetime",
		"Last-Modified: " + hourAgo:                       "no-lifetime",
		"CC: Max-Age=60":                                  "60",
		`CC: max-age="60", max-age=5`:                     "60",
		"CC: max-age=60 | CC: s-maxage=5":                 "5",
		`CC: x="max-age=60, private"`:                     "no-lifetime",
		"CC: max-age=99999999999999999999":                "86400",
		"CC: max-age=-1":                                  "expired",
		"CC: max-age=60 | Age: 20, 50":                    "40",
		"CC: max-age=60 | Age: soon":                      "60",
		"CC: max-age=60 | Age: 60":                        "expired",
		"CC: max-age=60 | Date: " + hourAgo:               "60",
		"CC: max-age=60 | Expires: 0":                     "60",
		"Expires: " + inAnHour:                            "3600",
		"Expires: 0":                                      "expired",
		"CC: max-age=60, No-Store":                        "no-store",
		"CC: max-age=60, private":                         "private",
		"CC: max-age=60, private=true":                    "private",
		`CC: max-age=60, private="X-User"`:                "60",
		`CC: max-age=60, private, private=X`:              "private",
		`CC: max-age=60, x="open, private`:                "private",
		"CC: max-age=60, no-cache":                        "expired",
		`CC: no-cache | ETag: "a"`:                        "0",
		`CC: max-age=0 | ETag: "a"`:                       "0",
		"CC: max-age=0, stale-if-error=9":                 "0 stale 0/9/0",
		"CC: no-cache, stale-if-error=9":                  "expired",
		"CC: max-age=60 | CC: " + long(9000):              "no-store",
		"CC: no-cache | Last-Modified: " + hourAgo:        "0",
		"Expires: " + inAnHour + " | Date: " + hourAgo:    "7200",
		"Expires: " + inAnHour + " | Expires: " + nowDate: "expired",
		"CC: max-age=60, no-store, must-understand":       "60",
	})
}

func long(size int) string {
	return strings.Repeat("x", size)
}

func TestAgeCountsTheTimeUpstream(t *testing.T) {
	expect(t, func(x *Exchange) { x.RequestedAt = now - 5000 }, map[string]string{
		"CC: max-age=60 | Age: 10": "45",
		"LS: max-age=60 | Age: 10": "60",
	})
}

func TestVerdictSaysWhenOnlyADateRevalidates(t *testing.T) {
	for response, want := range map[string]bool{
		"CC: no-cache | Last-Modified: " + hourAgo:   true,
		"CC: max-age=60 | Last-Modified: " + hourAgo: false,
		`CC: no-cache | ETag: "a"`:                   false,
	} {
		if v := Decide(exchange(response)); v.Refusal != "" || v.ByDateAlone != want {
			t.Errorf("%s: %+v", response, v)
		}
	}
}

func TestCDNCacheControl(t *testing.T) {
	expect(t, asIs, map[string]string{
		"CDN: max-age=60 | CC: no-store":            "60",
		"CDN: max-age=5, max-age=60;a=b, c=(1 2)":   "60",
		"CDN: max-age=60, no-store=?0":              "60",
		"CDN: no-store | CC: max-age=60":            "no-store",
		"CDN: No-Store | CC: max-age=60":            "no-store",
		"CDN: public | Expires: " + inAnHour:        "no-lifetime",
		`CDN: max-age="60" | CC: max-age=5`:         "5",
		"CDN: max-age=60, !? | CC: max-age=5":       "5",
		"CDN: unknown | CC: private":                "private",
		"CDN: max-age=60, stale-while-revalidate=7": "60 stale 7/0/0",
	})
}

func TestLiteSpeedControl(t *testing.T) {
	expect(t, asIs, map[string]string{
		"LS: public,max-age=604800":                     "86400",
		"LS: max-age=60 | CC: no-store":                 "60",
		"LS: s-maxage=5 | LS: max-age=60":               "5",
		"LS: private,public,max-age=60":                 "60 private",
		"LS: shared,private,max-age=60":                 "60 private",
		"LS: max-age=60,max-stale=9":                    "60 stale 0/0/9",
		"LS: no-cache,max-age=60":                       "litespeed-no-cache",
		"LS: no-store | CC: max-age=60":                 "litespeed-no-cache",
		"LS: public":                                    "no-lifetime",
		"LS: esi=on | CC: max-age=60":                   "no-lifetime",
		`LS: public,max-age=0 | ETag: "a"`:              "expired",
		`X-LiteSpeed-Tag: a | CC: no-cache | ETag: "a"`: "expired",
	})
	v := Decide(exchange(`LS: private,no-vary,max-age=60 | ETag: "a"`))
	if !v.LiteSpeed || !v.NoVary || v.KeepUntil != v.FreshUntil {
		t.Errorf("got %+v", v)
	}
}

func TestStatuses(t *testing.T) {
	for _, status := range []int{103, 206, 304, 412, 416, 429} {
		code := status
		expect(t, func(x *Exchange) { x.Status = code }, map[string]string{"CC: max-age=60": "status", "LS: max-age=60": "status"})
	}
	expect(t, func(x *Exchange) { x.Status = 599 }, map[string]string{
		"CC: max-age=60": "60", "LS: max-age=60": "status", "CC: max-age=60, must-understand": "status",
	})
	expect(t, func(x *Exchange) {
		x.Status = 500
		x.Settings.StoreErrors = true
		x.Settings.StaleIfError = time.Hour
	}, map[string]string{"LS: max-age=60": "60"})
	expect(t, func(x *Exchange) { x.Status = 404 }, map[string]string{`CC: no-cache | ETag: "a"`: "expired"})
}

func TestHeuristicFreshness(t *testing.T) {
	modified := "Last-Modified: " + hourAgo
	expect(t, func(x *Exchange) { x.Settings.HeuristicFreshness = true }, map[string]string{
		modified: "360", modified + " | Pragma: no-cache": "no-lifetime", modified + " | CC: max-age=5": "5", "": "no-lifetime",
	})
	expect(t, func(x *Exchange) {
		x.Settings.HeuristicFreshness = true
		x.Status = 302
	}, map[string]string{modified: "no-lifetime", modified + " | CC: public": "360"})
}

func TestAuthorization(t *testing.T) {
	signIn := func(x *Exchange) { x.Request.Header.Set("Authorization", "Basic eA==") }
	expect(t, signIn, map[string]string{
		"CC: max-age=60": "authorization", "CDN: max-age=60": "authorization", "LS: public,max-age=60": "authorization",
		"CC: public, max-age=60": "60", "CC: s-maxage=60": "60", "CC: max-age=60, must-revalidate": "60",
	})
	expect(t, func(x *Exchange) {
		signIn(x)
		x.Rule = rule(time.Minute)
	}, map[string]string{"": "authorization", "CC: public": "authorization"})
}

func TestRules(t *testing.T) {
	expect(t, func(x *Exchange) { x.Rule = rule(48 * time.Hour) }, map[string]string{
		"": "172800", "CC: max-age=5 | Age: 100": "172800", "CC: no-cache": "172800", "CC: private": "private",
		"CDN: no-store": "no-store", "LS: max-age=5": "5", "LS: public": "172800", "LS: no-cache": "litespeed-no-cache",
	})
	expect(t, func(x *Exchange) { x.Rule = rule(config.TTLForever) }, map[string]string{"": "2147483648"})
	expect(t, func(x *Exchange) { x.Rule = rule(config.TTLAuto) }, map[string]string{
		"": "no-lifetime", "CC: s-maxage=5, max-age=9": "5", "CC: no-cache, max-age=9": "expired",
	})
	expect(t, func(x *Exchange) {
		x.Rule = rule(time.Minute)
		x.Status = 404
	}, map[string]string{"CC: max-age=5": "status"})
	expect(t, func(x *Exchange) {
		x.Rule = rule(config.TTLUnset)
		x.Rule.Codes = map[int]bool{404: true}
		x.Status = 404
	}, map[string]string{"": "86400", "CC: max-age=5": "5"})
	expect(t, func(x *Exchange) {
		x.Rule = rule(time.Minute)
		x.Rule.Force = true
		x.Request.Header.Set("Authorization", "Basic eA==")
	}, map[string]string{"CC: private, no-store": "60", "Set-Cookie: a=b": "set-cookie", "LS: no-cache": "litespeed-no-cache"})
	expect(t, func(x *Exchange) {
		x.Rule = rule(time.Minute)
		x.Rule.Memory = false
	}, map[string]string{"": "rule-no-storage"})
}

func staleDefaults(x *Exchange) {
	x.Settings.StaleWhileRevalidate = time.Second
	x.Settings.StaleIfError = 2 * time.Second
	x.Settings.StaleWhileUpdating = 3 * time.Second
}

func TestStaleWindows(t *testing.T) {
	expect(t, staleDefaults, map[string]string{
		"CC: max-age=60":                                    "60 stale 1/2/3",
		"LS: s-maxage=60 | CC: must-revalidate":             "60 stale 1/2/3",
		"CC: max-age=60, stale-if-error=0":                  "60 stale 1/0/3",
		"CC: s-maxage=60":                                   "60 stale 1/0/3",
		"CC: s-maxage=60, stale-while-revalidate=9":         "60 stale 9/0/3",
		"CC: max-age=60, proxy-revalidate":                  "60",
		"CC: max-age=60, must-revalidate, stale-if-error=9": "60",
		`CC: max-age=0 | ETag: "a"`:                         "0",
	})
	expect(t, func(x *Exchange) { staleDefaults(x); x.Settings.StaleIfErrorGiven = true }, map[string]string{
		"CC: s-maxage=60": "60 stale 1/2/3", "CC: s-maxage=60, stale-if-error=0": "60 stale 1/0/3", "CC: s-maxage=60, must-revalidate": "60",
	})
	for useStale, want := range map[time.Duration]string{0: "60", config.On: "60 stale 1/7200/7200", time.Minute: "60 stale 1/60/60"} {
		window := useStale
		expect(t, func(x *Exchange) {
			staleDefaults(x)
			x.Rule = rule(config.TTLAuto)
			x.Rule.UseStale = window
		}, map[string]string{"CC: max-age=60": want, "CC: max-age=60, must-revalidate": "60"})
	}
}

func TestEntriesAreKeptWhileOfUse(t *testing.T) {
	for response, want := range map[string]int64{
		"CC: max-age=100": 20, "CC: max-age=100, stale-if-error=30": 30, `CC: max-age=100 | ETag: "a"`: 7200,
	} {
		x := exchange(response)
		x.Rule = rule(config.TTLAuto)
		x.Rule.Extend = []int{10, 10, 10, 20}
		if v := Decide(x); v.KeepUntil-v.FreshUntil != want*1000 {
			t.Errorf("%s: kept for %d ms, want %d s", response, v.KeepUntil-v.FreshUntil, want)
		}
	}
}

func TestGuards(t *testing.T) {
	const fresh = "CC: max-age=60 | "
	expect(t, asIs, map[string]string{
		fresh + "Set-Cookie: a=b":                      "set-cookie",
		fresh + "Set-Cookie: a=b | LSC-Cookie: c=d":    "60",
		"LS: private,max-age=60 | Set-Cookie: a=b":     "60 private",
		fresh + "LSC-Cookie: a=b\r\nX: y":              "header-injection",
		fresh + "Trailer: Checksum":                    "stream",
		fresh + "Content-Type: Text/Event-Stream":      "stream",
		fresh + "Content-Type: application/grpc+proto": "stream",
		fresh + "Content-Length: 1048576":              "60",
		fresh + "Content-Length: 1048577":              "too-large",
		fresh + "X-Big: " + long(maxHeaderBytes):       "headers-too-large",
		fresh + "Cache-Tag: " + long(maxTagBytes+1):    "headers-too-large",
		fresh + "Xkey: " + numbered(maxTags):           "60",
		fresh + "Xkey: " + numbered(maxTags+1):         "headers-too-large",
		fresh + "Vary: A | Vary: , *":                  "vary-star",
		fresh + "Vary: Cookie Accept":                  "vary-star",
		fresh + "Vary: " + numbered(maxVaryNames+1):    "vary-too-wide",
		fresh + "X-LiteSpeed-Vary: header=User-Agent":  "vary-too-wide",
	})
}

func numbered(count int) string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint("name-number-", i)
	}
	return strings.Join(names, ",")
}

func TestSettingsThatRefuseOrAllow(t *testing.T) {
	expect(t, func(x *Exchange) {
		x.Settings.MinAge = 10 * time.Second
		x.Settings.StoreWithoutCookies = true
		x.Settings.ESI.Enabled = false
		x.Request.Header.Set("Cache-Control", "no-store")
	}, map[string]string{
		"LS: max-age=9": "min-age", "CC: max-age=9": "min-age", "CC: max-age=10 | Set-Cookie: a=b": "10",
		"LS: max-age=10,esi=on": "esi-failed",
	})
	expect(t, func(x *Exchange) {
		x.Settings.ClientCacheControl = true
		x.Request.Header.Set("Cache-Control", "no-store")
	}, map[string]string{"CC: max-age=60": "request-no-store"})

	noCache, err := condition.Compile("ResponseHeader(`X-Draft`)", condition.Options{})
	if err != nil {
		t.Fatal(err)
	}
	expect(t, func(x *Exchange) { x.Settings.NoCache = noCache }, map[string]string{
		"LS: max-age=60": "60", "LS: max-age=60 | X-Draft: 1": "no-cache-setting",
	})
}

func TestTags(t *testing.T) {
	const tags = " | X-LiteSpeed-Tag: a b, PUBLIC:c,, a b | X-LiteSpeed-Tag: public: | Surrogate-Key: d  é/f | Cache-Tag: g,d | xkey: h, i"
	for control, want := range map[string]string{
		"CC: max-age=60":         "a b|c|d|é/f|g|h|i",
		"LS: private,max-age=60": "a b|public:c|public:d|public:é/f|public:g|public:h|public:i",
	} {
		if got := strings.Join(Decide(exchange(control+tags)).Tags, "|"); got != want {
			t.Errorf("%s: got %s, want %s", control, got, want)
		}
	}
}

func TestVaryNames(t *testing.T) {
	x := exchange("LS: max-age=60 | Vary: x-b, accept-encoding, Cookie | Vary: X-A, X-B | X-LiteSpeed-Vary: cookie=z,Y, Value=guest")
	x.Settings.IgnoreVary = map[string]bool{"Cookie": true}
	v := Decide(x)
	if got := fmt.Sprint(v.VaryHeaders, v.VaryCookies, v.VaryValues); got != "[X-A X-B] [Y z] [guest]" {
		t.Errorf("got %s", got)
	}
}
