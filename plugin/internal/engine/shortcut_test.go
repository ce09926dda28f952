package engine

import (
	"bytes"
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

var modified = time.Unix(1e9, 0)

// site answers with all that its response is declared to depend on. The path says what that is.
func site(w http.ResponseWriter, r *http.Request) {
	page := r.Host + r.RequestURI + r.Header.Get("X-Forwarded-Prefix") + r.Header.Get("X-Lscache-Vary-Value")
	include := ""
	w.Header().Set("Cache-Control", "public, max-age=3600")
	switch r.URL.Path {
	case "/language":
		w.Header().Set("Vary", "Accept-Language")
		page += r.Header.Get("Accept-Language")
	case "/private":
		w.Header().Set("X-Litespeed-Cache-Control", "private,max-age=3600")
		page += r.Header.Get("Cookie")
	case "/cookie":
		w.Header().Set("X-Litespeed-Vary", "cookie=currency")
		w.Header().Set("Lsc-Cookie", "seen=1")
	case "/esi/plain", "/esi/language", "/esi/private", "/esi/cookie":
		w.Header().Set("X-Litespeed-Cache-Control", "public,max-age=3600,esi=on")
		include = `<esi:include src="` + strings.TrimPrefix(r.URL.Path, "/esi") + `"/>`
	case "/gone":
		w.Header().Set("Date", "today")
		http.Error(w, page, http.StatusGone)
		return
	}
	w.Header().Set("Content-Type", "text/html")
	w.Header().Set("Etag", `"v1"`)
	http.ServeContent(w, r, "", modified, strings.NewReader(strings.Repeat(page, 40)+include))
}

func newEngine(t *testing.T, raw map[string]interface{}) *engine {
	t.Helper()
	s, err := config.Resolve(raw)
	if err != nil {
		t.Fatal(err)
	}
	e, err := open(t.Context(), http.HandlerFunc(site), s, fmt.Sprint(t.Name(), rand.Int()))
	if err != nil {
		t.Fatal(err)
	}
	handlerOf(e) // it completes the table
	return e
}

func probe(e *engine, req *http.Request) *memory.Probe {
	p := &memory.Probe{Table: e.places.Table, Request: req, Done: make(chan struct{})}
	prepare(e, p)
	memory.Probes <- p
	<-p.Done
	return p
}

func randomRequest(random *rand.Rand) *http.Request {
	pick := func(options ...string) string { return options[random.Intn(len(options))] }
	req := httptest.NewRequest(pick("GET", "GET", "GET", "HEAD"), pick("/", "/language", "/private", "/cookie", "/gone", "/img/a",
		"/esi"+pick("/plain", "/language", "/private", "/cookie"))+pick("", "", "", "?a;b", "?utm=1"), nil)
	req.Header.Set("X-Forwarded-Proto", "http")
	req.RemoteAddr = pick("192.0.2.1:1", "192.0.2.2:1")
	for n := random.Intn(3); n > 0; n-- {
		name, value, _ := strings.Cut(pick(
			"Accept-Encoding: gzip", "Accept-Encoding: gzip", "Accept-Language: de", "Accept-Language: ", "User-Agent: Mobile", "User-Agent: lscache_walker",
			"Cookie: lsc_private=a", "Cookie: lsc_private=b", "Cookie: _lscache_vary=1", "Cookie: currency=EUR", "Cookie: login=a", "Cookie: skip=1",
			`If-None-Match: "v1"`, `If-None-Match: "v0"`, "If-Modified-Since: "+modified.UTC().Format(http.TimeFormat), `If-Match: "v0"`,
			"Range: bytes=1-5", "Range: bytes=9999-", `If-Range: "v0"`, "X-Forwarded-Prefix: /shop", "X_Original_URL: /", "Authorization: Basic YTpi",
			"Cache-Control: no-cache", "Upgrade: websocket", "X-Host: other.test", "X-Request-Id: "+fmt.Sprint(random.Int()),
		), ": ")
		req.Header.Add(name, value)
	}
	return req
}

func TestShortcutAnswersAsTheLongWayDoes(t *testing.T) {
	// Where there are rules, an ESI page takes the long way.
	expected := map[string][]string{"plain": {"/esi/plain"}, "selective": {"/img/a"}}
	for name, raw := range map[string]map[string]interface{}{
		"plain": {"backgroundFill": false},
		"selective": {
			"backgroundFill": false, "dropQuery": "utm", "bypass": "Cookie(`skip`)", "clientCacheControl": true,
			"varyValues": []interface{}{map[string]interface{}{"value": "ismobile", "if": "Header(`User-Agent`, `Mobile`)"}},
			"rules":      []interface{}{map[string]interface{}{"if": "PathPrefix(`/img/`)", "ttl": "1h"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			e, random := newEngine(t, raw), rand.New(rand.NewSource(1))
			taken := map[string]int{}
			for round := 0; round < 20000; round++ {
				req := randomRequest(random)
				p, short, long := probe(e, req), httptest.NewRecorder(), httptest.NewRecorder()
				if p.Ready == nil {
					takeLongWay(e, long, p)
					continue
				}
				taken[fmt.Sprint(p.Ready.Status)]++
				taken[req.URL.Path]++
				if random.Intn(2) == 0 {
					// As in Traefik, where the rehearsed header is used.
					short.Header()["Content-Type"] = nil
					long.Header()["Content-Type"] = nil
				}
				handlerOf(e)(short, req)
				takeLongWay(e, long, &memory.Probe{Table: p.Table, Request: req, Selection: p.Selection, Now: host.Now()})
				short.Header().Del("Age")
				long.Header().Del("Age")
				if short.Code != long.Code || !reflect.DeepEqual(short.Header(), long.Header()) || !bytes.Equal(short.Body.Bytes(), long.Body.Bytes()) {
					t.Fatalf("%s %s with %v\nshortcut: %d %v %.80q\nlong way: %d %v %.80q",
						req.Method, req.RequestURI, req.Header, short.Code, short.Header(), short.Body, long.Code, long.Header(), long.Body)
				}
			}
			for _, kind := range append(expected[name], "200", "206", "304", "410", "416", "/language", "/private", "/cookie") {
				if taken[kind] < 10 {
					t.Errorf("the shortcut hardly gave %s: %v", kind, taken)
				}
			}
		})
	}
}

func TestReadyPageCountsTowardsTheMemoryLimit(t *testing.T) {
	e := newEngine(t, nil)
	req := httptest.NewRequest(http.MethodGet, "/esi/plain", nil)
	req.Header.Set("X-Forwarded-Proto", "http")
	for i := 0; i < 5; i++ {
		before, page := e.cache.Tier.Use().Bytes, httptest.NewRecorder()
		handlerOf(e)(page, req)
		if probe(e, req).Ready == nil {
			continue
		}
		if grown := e.cache.Tier.Use().Bytes - before; grown < int64(page.Body.Len()) {
			t.Errorf("the tier has grown by %d bytes for a page of %d", grown, page.Body.Len())
		}
		return
	}
	t.Fatal("a repeated page finds no ready response")
}

func TestShortcutNeedsAFreshAndTrustedEntry(t *testing.T) {
	e := newEngine(t, nil)
	req := httptest.NewRequest(http.MethodGet, "/", nil)
	req.Header.Set("X-Forwarded-Proto", "http")
	warm := func() {
		t.Helper()
		for i := 0; i < 3; i++ {
			handlerOf(e)(httptest.NewRecorder(), req)
		}
		if !probe(e, req).InMemory {
			t.Fatal("a repeated request finds no ready response")
		}
	}
	tier := e.cache.Tier
	for name, spoil := range map[string]func(){
		"a lost lease":  func() { tier.TrustUntil(0) },
		"a stale purge": func() { tier.Purge(&purge.Selector{Stale: true}, false) },
		"a purge":       func() { tier.Purge(&purge.Selector{}, false) },
		"doubt":         tier.Doubt,
	} {
		warm()
		spoil()
		if probe(e, req).Ready != nil {
			t.Errorf("a ready response outlives %s", name)
		}
		tier.TrustUntil(1 << 62)
	}

	for i := 0; i < 64; i++ {
		broken := &memory.Probe{Request: req, Done: make(chan struct{})}
		memory.Probes <- broken
		<-broken.Done
	}
	warm()
}
