package request

import (
	"math/rand"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

func builder(t testing.TB, raw map[string]interface{}) *KeyBuilder {
	t.Helper()
	s, err := config.Resolve(raw)
	if err != nil {
		t.Fatal(err)
	}
	return NewKeyBuilder("cache@file", s)
}

func request(target string, headers ...string) *http.Request {
	req := httptest.NewRequest(http.MethodGet, target, nil)
	for _, line := range headers {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Add(name, value)
	}
	return req
}

func randomText(random *rand.Rand, pieces ...string) string {
	text := ""
	for i := random.Intn(8); i > 0; i-- {
		text += pieces[random.Intn(len(pieces))]
	}
	return text
}

func TestRequestsThatDifferHaveKeysThatDiffer(t *testing.T) {
	b := builder(t, nil)
	seen := map[string]int{}
	for i, req := range []*http.Request{
		request("/x"),
		request("/x?"),
		request("/X"),
		request("/x", "X-Forwarded-Proto: https"),
		request("/x", "X-Forwarded-Host: other.test"),
		request("/x", "X-Forwarded-Prefix: /shop"),
		request("/x", "X-Forwarded-Prefix: /blog"),
		request("/x", "X-Forwarded-Prefix: /sh", "X-Forwarded-Prefix: op"),
		request("/x", "X-Replaced-Path: /shop"),
		request("/shop/x"),
		request("/x", "X-Forwarded-Port: 8080"),
		request("/x", "X-Forwarded-Scheme: https"),
		request("/x", "X-Host: other.test"),
		request("/x", "X-Forwarded-Uri: /y"),
		request("/x", "Forwarded: for=192.0.2.1;host=other.test"),
		request("/x", "Forwarded: for=192.0.2.1;proto=https"),
		request("/x", `Forwarded: for="a;host=b";x="`),
	} {
		primary := keyOrigin(b, req) + KeyedTarget(b, RequestURI(req))
		if other, found := seen[primary]; found {
			t.Errorf("requests %d and %d share the key %q", other, i, primary)
		}
		seen[primary] = i
	}
	honest := request("/x", "X-Forwarded-Proto: http", "X-Forwarded-Host: example.com", "X-Forwarded-Port: 80", "X-Forwarded-Ssl: off",
		`Cf-Visitor: {"scheme":"http"}`, `Forwarded: for="[2001:db8::1]:7";host=example.com;proto=http, for=192.0.2.1`)
	if keyOrigin(b, honest) != keyOrigin(b, request("/x")) {
		t.Error("headers that repeat the scheme and the host change the key")
	}
}

func TestSettingsThatChangeVariantsChangeKeys(t *testing.T) {
	plain := keyOrigin(builder(t, nil), request("/"))
	for name, value := range map[string]string{"site": "example.org", "varyCookies": "currency", "ignoreVary": "Cookie"} {
		if keyOrigin(builder(t, map[string]interface{}{name: value}), request("/")) == plain {
			t.Errorf("%s leaves the key as it was", name)
		}
	}
	if keyOrigin(builder(t, map[string]interface{}{"memory": "1m"}), request("/")) != plain {
		t.Error("memory changes the key")
	}
}

func checkTrim(t *testing.T, b *KeyBuilder, uri string) {
	trimmed := withoutDropped(b, uri)
	path, query, _ := strings.Cut(uri, "?")
	var want []string
	for _, parameter := range strings.Split(query, "&") {
		if name, _, _ := strings.Cut(parameter, "="); name != "gclid" && !strings.HasPrefix(name, "utm") {
			want = append(want, parameter)
		}
	}
	gotPath, got, _ := strings.Cut(trimmed, "?")
	if gotPath != path || got != strings.Join(want, "&") || withoutDropped(b, trimmed) != trimmed {
		t.Fatalf("Trim(%q) = %q", uri, trimmed)
	}
}

var dropping = map[string]interface{}{"dropQuery": "gclid, utm*"}

func TestTrimRemovesTheDroppedParametersAlone(t *testing.T) {
	b, random := builder(t, dropping), rand.New(rand.NewSource(1))
	for i := 0; i < 5000; i++ {
		checkTrim(t, b, "/utm"+randomText(random, "?", "?", "&", "=", "gclid", "utm_source", "page", "x", "%26"))
	}
}

func FuzzTrim(f *testing.F) {
	b := builder(f, dropping)
	f.Add("/a?utm_source=x&page=2&gclid")
	f.Fuzz(func(t *testing.T, uri string) { checkTrim(t, b, uri) })
}

func TestClient(t *testing.T) {
	b := builder(t, map[string]interface{}{"stripCookies": "_ga, PHPSESSID"})
	client := func(cookies, address string) string {
		req := request("/", "Cookie: "+cookies)
		req.RemoteAddr = address + ":1"
		return ClientOf(VisitorOf(b, req))
	}
	for _, cookies := range []string{"", "_ga=1", "_lscache_vary=editors", "_ga=1; _lscache_vary=editors"} {
		if got := client(cookies, "192.0.2.1"); got != "" {
			t.Errorf("%q identifies a client", cookies)
		}
	}
	if client("PHPSESSID=a; theme=dark", "192.0.2.1") != client("_ga=2;PHPSESSID=a", "192.0.2.2") {
		t.Error("a session depends on other cookies or the address")
	}
	distinct := map[string]bool{
		client("PHPSESSID=a", "192.0.2.1"):                true,
		client("PHPSESSID=b", "192.0.2.1"):                true,
		client("PHPSESSID=a; lsc_private=c", "192.0.2.1"): true,
		client("PHPSESSID=a; PHPSESSID=b", "192.0.2.1"):   true,
		client("PHPSESSID=b; PHPSESSID=a", "192.0.2.1"):   true,
		client(`token={"a b"}`, "192.0.2.1"):              true,
		client(`token={"a c"}`, "192.0.2.1"):              true,
		client(`token={"a c"}`, "192.0.2.2"):              true,
	}
	if len(distinct) != 8 || distinct[""] {
		t.Errorf("eight visitors have %d names", len(distinct))
	}
}

func TestDisguises(t *testing.T) {
	b, spec := builder(t, nil), ParseSpec("c:shop_currency\nc:connect.sid\nh:Accept-Language")
	parts := []config.KeyPart{{Kind: "param", Name: "user_id"}, {Kind: "header", Name: "X-Shop"}, {Kind: "cookie", Name: "a_b"}}
	for _, req := range []*http.Request{
		request("/", "Cookie: .lscache.vary=admin"), request("/", "Cookie: lsc.private=1"), request("/", "Cookie: shop.currency=JPY"),
		request("/", "Cookie: shop%5Fcurrency=JPY"), request("/", "Cookie: shop_currency[]=JPY"), request("/", "Cookie: connect_sid=1"),
		request("/", "Cookie: a b=1"), request("/", "Accept_Language: de"), request("/", "X.Shop: 2"),
		request("/?user.id=1"), request("/?x;user_id[]=1"), request("/?+user_id=1"),
	} {
		if !Disguised(VisitorOf(b, req), spec, parts) {
			t.Errorf("%s with %v is not taken for a disguise", req.URL, req.Header)
		}
	}
	plain := request("/?user_id=1&user%5Fid=2&x.y=3", "Cookie: _lscache_vary=a; x.y=c; connect.sid=1; shop_currency=EUR", "Accept-Language: de", "X_Other: 1")
	if Disguised(VisitorOf(b, plain), spec, parts) {
		t.Error("names that the key covers, or that select nothing, are taken for disguises")
	}
}

// A visitor finds what was filed for it, and finds another's public entry only if the two agree on
// all that the response varied on, whichever Spec each of them used.
func TestVariantsSelectOnlyMatchingEntries(t *testing.T) {
	b, random := builder(t, nil), rand.New(rand.NewSource(2))
	pick := func(options ...string) string { return options[random.Intn(len(options))] }
	visitor := func() (*Visitor, map[string]string) {
		values := map[string]string{"A": pick("", "1"), "B": pick("", "1"), "c": pick("", "c=1"), "vary": pick("", "_lscache_vary=1"), "id": pick("1", "2")}
		req := request("/", "Cookie: PHPSESSID="+values["id"]+";"+values["c"]+";"+values["vary"])
		for _, name := range []string{"A", "B"} {
			if values[name] != "" {
				req.Header.Set(name, values[name])
			}
		}
		return VisitorOf(b, req), values
	}
	variance := func() *Variance {
		return &Variance{Headers: strings.Fields(pick("", "A", "B", "A B")), Cookies: strings.Fields(pick("", "c")), Private: random.Intn(3) == 0, NoVary: random.Intn(3) == 0}
	}
	offered := func(v *Visitor, spec *Spec, variant string) bool {
		return strings.Contains("|"+strings.Join(Variants(v, spec), "|")+"|", "|"+variant+"|")
	}
	for i := 0; i < 5000; i++ {
		filler, filled := visitor()
		said := variance()
		earlier, _ := Widen(nil, variance())
		spec, _ := Widen(earlier, said)
		variant := VariantFor(filler, spec, said)
		if !offered(filler, ParseSpec(SpecText(spec)), variant) {
			t.Fatalf("%v does not find its own %+v under %q", filled, said, SpecText(spec))
		}
		other, values := visitor()
		relevant := append([]string{}, said.Headers...)
		if !said.NoVary {
			relevant = append(append(relevant, said.Cookies...), "vary")
		}
		if said.Private {
			relevant = append(relevant, "id")
		}
		for _, name := range relevant {
			if values[name] != filled[name] && (offered(other, spec, variant) || offered(other, earlier, variant)) {
				t.Fatalf("%v is given the entry of %v, which said %+v", values, filled, said)
			}
		}
	}
}

func TestWidenHasACap(t *testing.T) {
	var spec *Spec
	for i := 0; i < 3*MaxDimensions; i++ {
		name := "X-" + strings.Repeat("a", i+1)
		spec, _ = Widen(spec, &Variance{Headers: []string{name}})
		if len(spec.headers) > MaxDimensions+2 || !strings.Contains(spec.Text+"\n", name+"\n") {
			t.Fatalf("after %d responses the Spec is %q", i+1, spec.Text)
		}
	}
	if _, fits := Widen(nil, &Variance{Cookies: make([]string, MaxDimensions+1)}); fits {
		t.Error("a response past the cap fits")
	}
}

func FuzzSpec(f *testing.F) {
	b := builder(f, nil)
	f.Add("c:a\nh:Cookie\nprivate\nno-vary", "a=1; PHPSESSID=2")
	f.Fuzz(func(t *testing.T, text, cookies string) {
		variants := Variants(VisitorOf(b, request("/", "Cookie: "+cookies)), ParseSpec(text))
		if len(variants) == 0 || strings.HasPrefix(variants[len(variants)-1], "\np") {
			t.Fatalf("the variants %q do not end in a public one", variants)
		}
	})
}
