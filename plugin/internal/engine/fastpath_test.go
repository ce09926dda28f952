package engine

import (
	"bytes"
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fastpath"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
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
	case "/silent":
		w.Header().Del("Cache-Control")
		page += r.Header.Get("Cookie")
	case "/gone":
		w.Header().Set("Date", "today")
		http.Error(w, page, http.StatusGone)
		return
	}
	w.Header().Set("Content-Type", "text/html")
	w.Header().Set("Etag", `"v1"`)
	http.ServeContent(w, r, "", modified, strings.NewReader(strings.Repeat(page, 40)+include))
}

func newRouter(t *testing.T, raw map[string]interface{}) *router {
	t.Helper()
	return routerOf(t, fmt.Sprint(t.Name(), rand.Int()), raw, http.HandlerFunc(site))
}

func routerOf(t *testing.T, name string, raw map[string]interface{}, next http.Handler) *router {
	t.Helper()
	s, err := config.Resolve(raw)
	if err != nil {
		t.Fatal(err)
	}
	e, err := open(t.Context(), next, s, name)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

// answersFast serves a request, and reports whether that took none of the engine's states.
func answersFast(handler http.HandlerFunc, rw http.ResponseWriter, req *http.Request) bool {
	fast := true
	host.OnStep = func(state string, seen *http.Request) { fast = false }
	handler(rw, req)
	host.OnStep = nil
	return fast
}

func takeLongWay(e *router, rw http.ResponseWriter, req *http.Request) {
	p := &fastpath.Lookup{Request: req, Profile: request.ProfileOf(e.reader, req), Now: host.Now()}
	prepare(e, p)
	run(begin(e, rw, p), stateReceive)
}

func plainGet(target string) *http.Request {
	req := httptest.NewRequest(http.MethodGet, target, nil)
	req.Header.Set("X-Forwarded-Proto", "http")
	return req
}

func randomRequest(random *rand.Rand) *http.Request {
	pick := func(options ...string) string { return options[random.Intn(len(options))] }
	req := httptest.NewRequest(pick("GET", "GET", "GET", "HEAD"), pick("/", "/language", "/private", "/cookie", "/gone", "/img/a", "/silent",
		"/esi"+pick("/plain", "/language", "/private", "/cookie"))+pick("", "", "", "?a;b", "?utm=1"), nil)
	req.Header.Set("X-Forwarded-Proto", "http")
	req.RemoteAddr = pick("192.0.2.1:1", "192.0.2.2:1")
	for n := random.Intn(3); n > 0; n-- {
		name, value, _ := strings.Cut(pick(
			"Accept-Encoding: gzip", "Accept-Encoding: gzip", "Accept-Language: de", "Accept-Language: ", "User-Agent: Mobile", "User-Agent: lscache_walker",
			"Cookie: lsc_private=a", "Cookie: lsc_private=b", "Cookie: _lscache_vary=1", "Cookie: currency=EUR", "Cookie: login=a", "Cookie: skip=1",
			`If-None-Match: "v1"`, `If-None-Match: "v0"`, "If-Modified-Since: "+modified.UTC().Format(http.TimeFormat), `If-Match: "v0"`,
			"Range: bytes=1-5", "Range: bytes=9999-", `If-Range: "v0"`, "X-Forwarded-Prefix: /shop", "X_Original_URL: /", "Authorization: Basic YTpi",
			"Cache-Control: no-cache", "Upgrade: websocket", "X-Host: other.test", "X-Api-Key: 1", "X-Request-Id: "+fmt.Sprint(random.Int()),
		), ": ")
		req.Header.Add(name, value)
	}
	return req
}

func TestFastPathAnswersAsTheLongWayDoes(t *testing.T) {
	// Where there are rules, an ESI page takes the long way.
	expected := map[string][]string{"plain": {"/esi/plain"}, "selective": {"/img/a"}, "guests": {"/silent"}}
	for name, raw := range map[string]map[string]interface{}{
		"plain":  {"backgroundFill": false},
		"guests": {"backgroundFill": false, "preset": "web", "defaultTtl": "1h"},
		"selective": {
			"backgroundFill": false, "dropQuery": "utm", "bypass": "Cookie(`skip`)", "clientCacheControl": true,
			"varyValues": []interface{}{map[string]interface{}{"value": "ismobile", "if": "Header(`User-Agent`, `Mobile`)"}},
			"rules":      []interface{}{map[string]interface{}{"if": "PathPrefix(`/img/`)", "ttl": "1h"}},
		},
	} {
		t.Run(name, func(t *testing.T) {
			e, random := newRouter(t, raw), rand.New(rand.NewSource(1))
			handler := handlerOf(e)
			taken := map[string]int{}
			for round := 0; round < 20000; round++ {
				req := randomRequest(random)
				short, long := httptest.NewRecorder(), httptest.NewRecorder()
				if random.Intn(2) == 0 {
					// As in Traefik, where the prebuilt header is used.
					short.Header()["Content-Type"] = nil
					long.Header()["Content-Type"] = nil
				}
				if !answersFast(handler, short, req) || !strings.Contains(short.Header().Get("Cache-Status"), "hit") {
					continue
				}
				taken[fmt.Sprint(short.Code)]++
				taken[req.URL.Path]++
				takeLongWay(e, long, req)
				short.Header().Del("Age")
				long.Header().Del("Age")
				if short.Code != long.Code || !reflect.DeepEqual(short.Header(), long.Header()) || !bytes.Equal(short.Body.Bytes(), long.Body.Bytes()) {
					t.Fatalf("%s %s with %v\nfast:     %d %v %.80q\nlong way: %d %v %.80q",
						req.Method, req.RequestURI, req.Header, short.Code, short.Header(), short.Body, long.Code, long.Header(), long.Body)
				}
			}
			for _, kind := range append(expected[name], "200", "206", "304", "410", "416", "/language", "/private", "/cookie") {
				if taken[kind] < 10 {
					t.Errorf("the fast path hardly gave %s: %v", kind, taken)
				}
			}
		})
	}
}

func TestPrebuiltPageCountsTowardsTheMemoryLimit(t *testing.T) {
	e, req := newRouter(t, nil), plainGet("/esi/plain")
	handler := handlerOf(e)
	before := int64(0)
	for i := 0; i < 6; i++ {
		size, page := e.cache.Tier.Use().Bytes, httptest.NewRecorder()
		if !answersFast(handler, page, req) {
			before = size
			continue
		}
		if size-before < int64(page.Body.Len()) {
			t.Errorf("the tier has grown by %d bytes for a page of %d", size-before, page.Body.Len())
		}
		return
	}
	t.Fatal("a repeated page finds no prebuilt response")
}

func TestLongConditionsCountTowardsTheMemoryLimit(t *testing.T) {
	e := newRouter(t, nil)
	handler := handlerOf(e)
	handler(httptest.NewRecorder(), plainGet("/"))
	handler(httptest.NewRecorder(), plainGet("/"))
	before := e.cache.Tier.Use().Bytes
	for i := 0; i < 3; i++ {
		req := plainGet("/")
		req.Header.Set("If-None-Match", strings.Repeat(fmt.Sprint(i), 3000))
		handler(httptest.NewRecorder(), req)
		if !answersFast(handler, httptest.NewRecorder(), req) {
			t.Fatal("a repeated condition finds no prebuilt response")
		}
	}
	if grown := e.cache.Tier.Use().Bytes - before; grown < 3*3000 {
		t.Errorf("the tier has grown by %d bytes for three conditions of 3000", grown)
	}
}

func TestFastPathNeedsAFreshAndTrustedEntry(t *testing.T) {
	e, req := newRouter(t, nil), plainGet("/")
	handler, tier := handlerOf(e), e.cache.Tier
	for name, spoil := range map[string]func(){
		"a lost lease":  func() { tier.TrustUntil(0) },
		"a stale purge": func() { tier.Purge(&purge.Selector{Stale: true}, false) },
		"a purge":       func() { tier.Purge(&purge.Selector{}, false) },
		"doubt":         tier.Doubt,
	} {
		for i := 0; i < 3; i++ {
			handler(httptest.NewRecorder(), req)
		}
		if !answersFast(handler, httptest.NewRecorder(), req) {
			t.Fatal("a repeated request finds no prebuilt response")
		}
		spoil()
		if answersFast(handler, httptest.NewRecorder(), req) {
			t.Errorf("a prebuilt response outlives %s", name)
		}
		tier.TrustUntil(1 << 62)
	}
}

func TestOneTiersLockHoldsUpNoOther(t *testing.T) {
	locked, other := newRouter(t, nil), newRouter(t, nil)
	stuck, done := handlerOf(locked), &sync.WaitGroup{}
	locked.cache.Tier.Mu.Lock()
	for i := 0; i < 8; i++ {
		done.Add(1)
		host.Go(func() {
			stuck(httptest.NewRecorder(), plainGet("/"))
			done.Done()
		})
	}
	handler := handlerOf(other)
	for i := 0; i < 100; i++ {
		runtime.Gosched()
		page := httptest.NewRecorder()
		if handler(page, plainGet("/")); page.Code != http.StatusOK {
			t.Errorf("the other middleware answers %d", page.Code)
		}
	}
	locked.cache.Tier.Mu.Unlock()
	done.Wait()
}
