package policy

import (
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"
)

func expectHeader(t *testing.T, got http.Header, want string) {
	t.Helper()
	if !reflect.DeepEqual(got, headerOf(want)) {
		t.Errorf("got %v, want %v", got, headerOf(want))
	}
}

func TestStoredHeader(t *testing.T) {
	const response = `CC: no-cache="x-a, Vary", private=X-B | X-A: 1 | X-B: 2 | Connection: x-c | X-C: 3 | X-D: 4 | Vary: X | ` +
		"Keep-Alive: 1 | Age: 5 | Content-Length: 9 | Set-Cookie: session=1 | LSC-Cookie: shared=1 | LS: public | Xkey: a"
	x := exchange(response)
	x.Rule = rule(time.Minute)
	x.Rule.LastModified = true
	stored := StoredHeader(x)
	expectHeader(t, stored, `CC: no-cache="x-a, Vary", private=X-B | X-D: 4 | Vary: X | Set-Cookie: shared=1 | `+
		"Date: "+nowDate+" | Last-Modified: "+nowDate)
	stored["X-D"][0] = "changed"
	expectHeader(t, x.Header, response)

	expectHeader(t, StoredHeader(exchange("Date: "+hourAgo)), "Date: "+hourAgo)
}

func TestForClient(t *testing.T) {
	header := headerOf("LS: public | X-LiteSpeed-Purge2: * | X-LiteSpeed-Cache: hit | Surrogate-Key: a | Cache-Tag: a | xkey: a | " +
		`Surrogate-Control: content="ESI/1.0" | Set-Cookie: a=1 | LSC-Cookie: b=2 | LSC-Cookie: c=` + "\x00 | CDN: max-age=1")
	ForClient(header)
	expectHeader(t, header, "Set-Cookie: a=1 | Set-Cookie: b=2 | CDN: max-age=1")
}

func TestForBackend(t *testing.T) {
	const kept = "X-LSCache-Vary-Device: tv | X-Language: de | X_Other: 1 | Esieve: 1 | "
	header := headerOf(kept + "X-LSCache: off | x_lscache: 1 | X-LSCache-Vary-Value: a | X_LSCACHE_VARY_VALUE: a | " +
		"X-LSCache-Vary_Value: a | X.LSCache.Vary.Value: a | X-LiteSpeed-Purge: * | X_LiteMage: 1 | ESI-Referer: / | esi_referer: / | " +
		"LSC-Cookie: a=b | Surrogate_Capability: x | X-Shop: forged | X_Shop: forged")
	s := exchange("").Settings
	s.BackendHeaders = map[string]string{"X-Shop": "1"}
	ForBackend(header, s)
	expectHeader(t, header, kept+`X-LSCache: on | Surrogate-Capability: lscache="ESI/1.0" | X-Shop: 1`)

	header = headerOf(`Surrogate-Capability: x="ESI/1.0"`)
	s.ESI.Enabled = false
	ForBackend(header, s)
	expectHeader(t, header, "X-LSCache: on | X-Shop: 1")
}

func TestUpdated(t *testing.T) {
	const before = `ETag: "a" | X-Old: 1 | X-Both: 1 | X-Both: 2 | Vary: Cookie | Date: ` + hourAgo
	stored := headerOf(before)
	updated := Updated(stored, headerOf(`ETag: W/"a" | X-Both: 3 | Content-Length: 0 | Content-Encoding: gzip | Vary: cookie, X`))
	expectHeader(t, updated, `ETag: "a" | X-Old: 1 | X-Both: 3 | Vary: Cookie, X`)
	expectHeader(t, stored, before)
}

func TestResponseFlags(t *testing.T) {
	flags := map[string]func(http.Header) bool{
		"esi": IsESI, "litespeed": SpeaksLiteSpeed, "no-autoflush": NoAutoFlush, "no-transform": NoTransform, "revalidate": MustRevalidate,
	}
	for response, want := range map[string]string{
		"CC: max-age=1, esi=on":                           "",
		"LS: no-cache,ESI=On":                             "esi litespeed",
		"LS: esi=off, no-autoflush":                       "litespeed no-autoflush",
		"X-LiteSpeed-Purge2: *":                           "litespeed",
		`Surrogate-Control: max-age=1, content="ESI/1.0"`: "esi",
		"Surrogate-Control: no-store":                     "",
		"CC: no-transform, s-maxage=1":                    "no-transform revalidate",
		"CC: must-revalidate | CDN: max-age=1":            "",
	} {
		for name, flag := range flags {
			if got := flag(headerOf(response)); got != strings.Contains(want, name) {
				t.Errorf("%s: %s is %v", response, name, got)
			}
		}
	}
}

func TestInvalidated(t *testing.T) {
	cases := []struct {
		method   string
		status   int
		response string
		want     string
	}{
		{"GET", 200, "", ""},
		{"PROPFIND", 207, "", ""},
		{"POST", 400, "", ""},
		{"POST", 200, "LS: no-cache", ""},
		{"FROBNICATE", 204, "Content-Location: b?q", "/a/b?q"},
		{"POST", 303, "Location: ../c#top | Content-Location: https://A.test:443/d", "/a/b?q /c /d"},
		{"PUT", 201, "Location: //b.test/c | Content-Location: http://a.test:81/d", "/a/b?q"},
		{"PUT", 201, "Location: mailto:a | Content-Location: %zz", "/a/b?q"},
	}
	for _, c := range cases {
		req := httptest.NewRequest(c.method, "/a/b?q", http.NoBody)
		req.Host = "a.test"
		if got := strings.Join(Invalidated(req, c.status, headerOf(c.response)), " "); got != c.want {
			t.Errorf("%s, %d, %s: got %q, want %q", c.method, c.status, c.response, got, c.want)
		}
	}
}

func TestReusableForGet(t *testing.T) {
	for response, want := range map[string]bool{
		"CC: max-age=60 | Content-Location: /dir/page?q=1": true,
		"CC: max-age=60 | Content-Location: /dir/page":     false,
		"CC: max-age=60":                  false,
		"Content-Location: /dir/page?q=1": false,
	} {
		x := exchange(response)
		x.Request.Method = http.MethodPost
		if got := ReusableForGet(x); got != want {
			t.Errorf("%s: got %v", response, got)
		}
	}
}
