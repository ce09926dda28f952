package admin

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// recorder is a cache that notes what it is asked to remove.
type recorder struct {
	rules   []*config.Rule
	counts  []*wire.Count
	removed string
}

func (r *recorder) Name() string                      { return "shop@file" }
func (r *recorder) Rules() []*config.Rule             { return r.rules }
func (r *recorder) SetRules([]*wire.RuleChange) error { return nil }
func (r *recorder) Stats() *wire.StatsResponse        { return &wire.StatsResponse{Counts: r.counts} }

func (r *recorder) PurgeAsked(_ *http.Request, _ string, selectors []*purge.Selector) (*wire.PurgeResponse, error) {
	r.note("cache", selectors[0])
	return &wire.PurgeResponse{}, nil
}

func (r *recorder) Call(_ context.Context, _ string, message []byte) ([]byte, error) {
	request := &wire.ClearValuesRequest{}
	err := request.Decode(message)
	r.note("values", request.Selectors[0])
	return nil, err
}

func (r *recorder) note(store string, s *purge.Selector) {
	r.removed = fmt.Sprintf("%s %s rule=%s host=%s kind=%d%s", store, s.Middleware, s.Rule, s.Host, s.Kind, s.Value)
}

func call(t *testing.T, cache *recorder, method, target, headers string) *httptest.ResponseRecorder {
	t.Helper()
	s, err := config.Resolve(map[string]interface{}{
		"manager": "/m", "purgeAllowed": "all",
		"rules": []map[string]interface{}{{"name": "img", "ttl": "1.5m", "disk": "sync"}, {"name": "store", "kv": true}},
	})
	if err != nil {
		t.Fatal(err)
	}
	cache.rules = s.Rules
	req := httptest.NewRequest(method, "http://Here"+target, nil)
	for _, header := range strings.Fields(headers) {
		name, value, _ := strings.Cut(header, "=")
		req.Header.Add(name, value)
	}
	rw := httptest.NewRecorder()
	NewManager(s, cache).ServeHTTP(rw, req)
	return rw
}

func TestEveryPurgeIsTiedToTheMiddlewareAndFollowsThePrecedence(t *testing.T) {
	for headers, want := range map[string]string{
		"":                        "cache shop@file rule= host=here kind=0",
		"nuster-host=A:8080":      "cache shop@file rule= host=a:8080 kind=0",
		"nuster-host=*":           "cache shop@file rule= host= kind=0",
		"regex=^/a":               "cache shop@file rule= host= kind=5^/a",
		"regex=^/a nuster-host=a": "cache shop@file rule= host=a kind=5^/a",
		"regex=( path=/é":         "cache shop@file rule= host= kind=3/%C3%A9",
		"path=/a nuster-host=a":   "cache shop@file rule= host=a kind=3/a",
		"name=img name=store path=/a nuster-host=a": "cache shop@file rule=img host= kind=0",
		"name=shop":                 "cache shop@file rule= host= kind=0",
		"name=*":                    "cache shop@file rule= host= kind=0",
		"name=store mode=cache":     "cache shop@file rule=store host= kind=0",
		"name=store":                "values shop@file rule=store host= kind=0",
		"name=shop@file mode=NoSQL": "values shop@file rule= host= kind=0",
		"path=/a mode=nosql":        "values shop@file rule= host=here kind=3/a",
	} {
		cache := &recorder{}
		if rw := call(t, cache, http.MethodDelete, "/m", headers); rw.Code != http.StatusOK || cache.removed != want {
			t.Errorf("%s: status %d, removed %q; want %q", headers, rw.Code, cache.removed, want)
		}
	}
}

func TestWrongCallsSayWhyAndRemoveNothing(t *testing.T) {
	for request, want := range map[string]string{
		"DELETE name=":                   "400 name: the header is empty",
		"DELETE path= nuster-host=a":     "400 path: the header is empty",
		"DELETE name=imgs":               `404 name: "imgs" is not this middleware or one of its rules; did you mean img?`,
		"DELETE name=shop@docker":        "404 name:",
		"DELETE path=a":                  "400 path:",
		"DELETE regex=*.jpg":             "400 regex:",
		"DELETE nuster-host=http://a/":   "400 nuster-host:",
		"DELETE mode=all":                "400 mode:",
		"POST name=img":                  "400 send the header name, and state or ttl",
		"POST state=enable":              "400 send the header name",
		"POST name=img state=maybe":      "400 state:",
		"POST name=img state=on ttl=-1":  "400 ttl: must not be negative",
		"POST name=other state=disabled": "404 name:",
		"PUT name=img":                   "405",
	} {
		method, headers, _ := strings.Cut(request, " ")
		cache := &recorder{}
		rw := call(t, cache, method, "/m", headers)
		if got := fmt.Sprintf("%d %s", rw.Code, rw.Body.String()); !strings.HasPrefix(got, want) || cache.removed != "" {
			t.Errorf("%s: got %q and removed %q; want %q", request, got, cache.removed, want)
		}
	}
}

func TestStatisticsFoldResultsIntoNustersNames(t *testing.T) {
	cache := &recorder{}
	for i, result := range []string{"hit", "stale", "miss", "revalidated", "bypass", "refused", "fill", "kv-set", "hit"} {
		cache.counts = append(cache.counts, &wire.Count{Result: result, Requests: int64(1) << uint(i)})
	}
	text := strings.Join(strings.Fields(call(t, cache, http.MethodGet, "/m", "").Body.String()), " ")
	for _, want := range []string{
		"stats.cache.total: 319 stats.cache.hit: 259 stats.cache.fetch: 12 stats.cache.bypass: 48", "stats.nosql.total: 128",
		"**PROXY cache shop@file** shop@file.rule.img: state=on memory=on disk=sync ttl=90 **PROXY nosql shop@file**",
	} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is missing from %s", want, text)
		}
	}
	if json := call(t, cache, http.MethodGet, "/m?format=json", "").Body.String(); !strings.Contains(json, `"stats.cache.hit": 259,`) ||
		!strings.Contains(json, `"ttl": "90"`) {
		t.Errorf("JSON: %s", json)
	}
}
