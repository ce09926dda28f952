package engine

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// walk is a request that takes a fetch through some of its states. If it has an earlier one, that has stored an entry which is now stale.
type walk struct {
	name, target, header string
	earlier              bool
}

var walks = []walk{
	{name: "a page", target: "/page"},
	{name: "a large body", target: "/large"},
	{name: "a HEAD", target: "/page", header: "HEAD"},
	{name: "an uncacheable page", target: "/uncacheable"},
	{name: "an ESI page", target: "/esi"},
	{name: "a range of an ESI page", target: "/esi", header: "Range: bytes=0-1"},
	{name: "a seek into slices", target: "/sliced", header: "Range: bytes=5000-5999"},
	{name: "a revalidation", target: "/page", earlier: true},
	{name: "a failing backend", target: "/failing", earlier: true},
	{name: "a body that breaks off", target: "/cut"},
}

func walkedSite(w http.ResponseWriter, r *http.Request) {
	body := strings.Repeat("x", 10000)
	w.Header().Set("Cache-Control", "max-age=60")
	w.Header().Set("Etag", `"1"`)
	switch r.URL.Path {
	case "/large":
		body = strings.Repeat(body, 40)
	case "/uncacheable":
		w.Header().Set("Cache-Control", "no-store")
	case "/esi":
		w.Header().Set("Surrogate-Control", `content="ESI/1.0"`)
		body = `<esi:include src="/page"/>`
	case "/failing":
		if r.Header["If-None-Match"] != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
	case "/cut":
		w.Header().Set("Content-Length", "20000")
		_, _ = io.WriteString(w, body)
		return
	}
	http.ServeContent(w, r, "", modified, strings.NewReader(body))
}

// visit returns the status that the visitor gets, or -1 for a panic, which Traefik turns into a 500 or an abort.
func visit(ctx context.Context, handler http.HandlerFunc, w walk) int {
	req := plainGet(w.target).WithContext(ctx)
	if name, value, found := strings.Cut(w.header, ": "); found {
		req.Header.Set(name, value)
	} else if w.header != "" {
		req.Method = w.header
	}
	page := httptest.NewRecorder()
	page.Code = 0
	serveGuarded(handler, page, req)
	return page.Code
}

func serveGuarded(handler http.HandlerFunc, page *httptest.ResponseRecorder, req *http.Request) {
	defer func() {
		if recover() != nil {
			page.Code = -1
		}
	}()
	handler(page, req)
}

func settingsFor(w walk, rules int) map[string]interface{} {
	raw := map[string]interface{}{"maxFills": 2, "maxFetches": 1, "backgroundFill.maxConcurrent": 1}
	if w.target == "/sliced" {
		raw["sliceSize"] = "4k"
	}
	var list []interface{}
	for i := 0; i < rules; i++ {
		list = append(list, map[string]interface{}{"name": fmt.Sprint("rule", i), "if": "PathPrefix(`/`)"})
	}
	raw["rules"] = list
	return raw
}

// disturbance strikes once, when a request enters the given state.
type disturbance struct {
	mu     sync.Mutex
	state  string
	strike func()
	struck bool
}

func disturb(d *disturbance, state string) {
	d.mu.Lock()
	due := state == d.state && !d.struck
	d.struck = d.struck || due
	d.mu.Unlock()
	if due {
		d.strike()
	}
}

func settles(done func() bool) bool {
	for deadline := time.Now().Add(20 * time.Second); !done() && time.Until(deadline) > 0; {
		time.Sleep(time.Millisecond)
	}
	return done()
}

// disturbWalk reports whether the walk has come to the state.
func disturbWalk(t *testing.T, w walk, state, kind string) bool {
	name := fmt.Sprint(t.Name(), w.name, state, kind)
	e := routerOf(t, name, settingsFor(w, 1), http.HandlerFunc(walkedSite))
	handler, goroutines := handlerOf(e), runtime.NumGoroutine()
	if w.earlier {
		visit(t.Context(), handler, w)
		e.cache.Tier.Purge(&purge.Selector{Stale: true}, false)
	}
	ctx, cancel := context.WithCancel(t.Context())
	d := &disturbance{state: state, strike: cancel}
	switch kind {
	case "a panic":
		d.strike = func() { panic("injected fault") }
	case "a reload":
		d.strike = func() { routerOf(t, name, settingsFor(w, 2), http.HandlerFunc(walkedSite)) }
	}
	host.OnStep = func(entered string, req *http.Request) { disturb(d, entered) }
	if visit(ctx, handler, w) == 0 {
		t.Errorf("%s, with %s in %s: the visitor gets neither a status nor an abort", w.name, kind, state)
	}
	cancel()
	if !settles(func() bool { return fetch.Held(e.backend) == 0 && runtime.NumGoroutine() <= goroutines }) {
		t.Fatalf("%s, with %s in %s: %d locks and slots, and %d goroutines are left", w.name, kind, state, fetch.Held(e.backend), runtime.NumGoroutine()-goroutines)
	}
	host.OnStep = nil
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.struck
}

func TestNothingOutlivesADisturbedFetch(t *testing.T) {
	states := append([]string{"receive", "lookup", "miss", "deliver"}, fetch.StateNames[1:]...)
	for _, state := range states {
		for _, kind := range []string{"a panic", "a cancellation", "a reload"} {
			reached := false
			for _, w := range walks {
				reached = disturbWalk(t, w, state, kind) || reached
			}
			if !reached {
				t.Errorf("no walk comes to the state %s", state)
			}
		}
	}
}
