package policy

import (
	"fmt"
	"strings"
	"testing"
)

func TestPrecondition(t *testing.T) {
	for request, want := range map[string]int{
		"":                             0,
		`If-None-Match: "a,b"`:         304,
		`If-None-Match: "x\", W/"a,b"`: 304,
		`If-None-Match: "x" | If-None-Match: "a,b-br"`: 304,
		`If-None-Match: *`:                                   304,
		`If-None-Match: "a", "b", "a,b-rar"`:                 0,
		`If-None-Match: "x" | If-Modified-Since: ` + nowDate: 0,
		"If-Modified-Since: " + nowDate:                      304,
		"If-Modified-Since: " + inAnHour:                     304,
		"If-Modified-Since: " + hourAgo:                      0,
		"If-Modified-Since: today":                           0,
		`If-Match: "a,b-gzip"`:                               0,
		`If-Match: W/"a,b"`:                                  412,
		`If-Match: "x" | If-None-Match: "a,b"`:               412,
		`If-Match: * | If-Unmodified-Since: ` + hourAgo:      0,
		"If-Unmodified-Since: " + hourAgo:                    412,
		"If-Unmodified-Since: " + nowDate:                    0,
	} {
		if got := Precondition(headerOf(request), `"a,b"`, nowDate, inAnHour); got != want {
			t.Errorf("%s: got %d, want %d", request, got, want)
		}
		if got := Precondition(headerOf(request), `"a,b"`, "", nowDate); got != want && !strings.HasPrefix(request, "If-Unmodified") {
			t.Errorf("%s, with only a Date: got %d, want %d", request, got, want)
		}
	}
}

func TestRangeApplies(t *testing.T) {
	for request, want := range map[string]bool{
		"": true, `If-Range: "a"`: true, "If-Range: " + nowDate: true,
		`If-Range: W/"a"`: false, `If-Range: "a-gzip"`: false, "If-Range: " + inAnHour: false, "If-Range: ": false,
	} {
		if got := RangeApplies(headerOf(request), `"a"`, nowDate); got != want {
			t.Errorf("%s: got %v", request, got)
		}
	}
	if RangeApplies(headerOf(`If-Range: W/"a"`), `W/"a"`, "") {
		t.Error("a weak tag vouched for bytes")
	}
}

func TestNotModifiedHeader(t *testing.T) {
	const kept = `ETag: "a" | CC: max-age=1 | Vary: X | Content-Location: /a | Set-Cookie: a=b`
	header := headerOf(kept + " | Content-Type: text/html | Content-Length: 1 | Content-Encoding: br")
	NotModifiedHeader(header)
	expectHeader(t, header, kept)
}

func TestEncodedETag(t *testing.T) {
	for etag, want := range map[string]string{`"a"`: `"a-br"`, `W/"a"`: `W/"a"`, "a": "a-br", "": ""} {
		if got := EncodedETag(etag, "br"); got != want || EncodedETag(etag, "") != etag {
			t.Errorf("%s: got %s, want %s", etag, got, want)
		}
	}
}

func TestEncodings(t *testing.T) {
	for accepted, want := range map[string]string{
		"":                             "",
		"gzip, deflate, br, zstd":      "br zstd gzip",
		"X-GZIP, br ; q=0.5, zstd;q=0": "gzip br",
		"*;q=0.1, gzip, br;q=0":        "gzip zstd",
		"identity, gzip;q=0.5":         "",
		"gzip;q=NaN, br;q=2, zstd;x":   "",
	} {
		if got := strings.Join(Encodings(accepted), " "); got != want {
			t.Errorf("%q: got %q, want %q", accepted, got, want)
		}
	}
}

func TestCompressible(t *testing.T) {
	for response, want := range map[string]bool{
		"text/html; charset=utf-8":           true,
		"image/svg+xml":                      true,
		"Application/JSON":                   true,
		"text/css | Content-Encoding: gzip":  true,
		"text/css | Content-Encoding: br":    false,
		"text/css | Content-Length: 255":     false,
		"text/css | CC: no-transform":        false,
		"text/css | Content-Digest: sha-256": false,
		"image/png":                          false,
		"":                                   false,
	} {
		if got := Decide(exchange("CC: max-age=60 | Content-Type: " + response)).Compressible; got != want {
			t.Errorf("%s: got %v", response, got)
		}
	}
}

func TestClientDemand(t *testing.T) {
	for request, want := range map[string]string{
		"":                                   "",
		"CC: unknown | Pragma: no-cache":     "",
		"Pragma: no-cache":                   "true false false -1 -1 -1",
		"CC: no-store, only-if-cached":       "false true true -1 -1 -1",
		"CC: max-age=0, min-fresh=2":         "false false false 0 2000 -1",
		"CC: max-stale":                      "false false false -1 -1 2147483648000",
		"CC: no-cache | CC: max-stale=\"3\"": "true false false -1 -1 3000",
	} {
		got := ""
		if d := ClientDemand(headerOf(request)); d != nil {
			got = fmt.Sprint(d.NoCache, d.NoStore, d.OnlyIfCached, d.MaxAgeMs, d.MinFreshMs, d.MaxStaleMs)
		}
		if got != want {
			t.Errorf("%s: got %q, want %q", request, got, want)
		}
	}
}

func TestVaryValue(t *testing.T) {
	cases := []struct {
		name string
		a, b []string
		same bool
	}{
		{"X", nil, []string{""}, false},
		{"X", []string{"1 ,\t2"}, []string{"1", "2"}, true},
		{"X", []string{"a"}, []string{"A"}, false},
		{"X", []string{"a b"}, []string{"ab"}, false},
		{"X", []string{`"a, b"`}, []string{`"a,b"`}, false},
		{"Cookie", []string{"a=1, 2"}, []string{"a=1,2"}, false},
		{"Cookie", []string{"a=1", "b=2"}, []string{"a=1; b=2"}, true},
		{"Accept-Language", []string{"en-GB;q=1.0, De ; q=0.1"}, []string{"en-gb,de;q=0.1"}, true},
		{"Accept-Language", []string{"en,de"}, []string{"de,en"}, false},
	}
	for _, c := range cases {
		if got := VaryValue(c.name, c.a) == VaryValue(c.name, c.b); got != c.same {
			t.Errorf("%s: %q and %q: same is %v", c.name, c.a, c.b, got)
		}
	}
}
