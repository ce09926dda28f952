package cli

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
)

// cacheSaying answers with each Cache-Status in turn, and then with the last.
func cacheSaying(t *testing.T, statuses ...string) *httptest.Server {
	var requests atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Status", statuses[min(int(requests.Add(1)), len(statuses))-1])
		w.Header().Set("Set-Cookie", "session=hush; Path=/")
		w.Header().Set("Vary", "\x9b2J")
		switch r.URL.Path {
		case "/old":
			http.Redirect(w, r, "/new", http.StatusMovedPermanently)
		case "/lost":
			http.NotFound(w, r)
		case "/events":
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		}
	}))
	t.Cleanup(server.Close)
	return server
}

func TestCheckVerdicts(t *testing.T) {
	const cold, hit = "lscache; fwd=uri-miss; stored; detail=cold", "lscache; hit; detail=memory"
	for _, c := range []struct {
		path, first, second string
		code                int
		want                string
	}{
		{"/", cold, hit, 0, "hit (memory)"},
		{"/old", cold, hit, 0, "/new. Check that one too"},
		{"/lost", cold, hit, 0, "error page"},
		{"/", cold, "lscache; fwd=stale; fwd-status=304", 0, "asked each time"},
		{"/", "lscache; fwd=uri-miss; detail=min-uses", cold, 0, "`minUses`"},
		{"/", cold, cold, exitNotCached, "gone when the second request came"},
		{"/", cold, "lscache; fwd=uri-miss; detail=set-cookie", exitNotCached, "storeWithoutCookies"},
		{"/events", "lscache; detail=stream", "lscache; detail=stream", exitNotCached, "event stream"},
		{"/", "Edge; hit", "Edge; hit", exitNotCached, "did not pass through the cache"},
		{"/", cold, "lscache; detail=novel", exitNotCached, "does not know that reason"},
	} {
		address := cacheSaying(t, c.first, c.second).Listener.Addr().String()
		if strings.Contains(lscache(t, c.code, []string{"check", address + c.path}, c.want, "session=..."), "hush") {
			t.Error("a cookie's value was printed")
		}
	}
}

func TestCheckOfASiteThatDoesNotAnswer(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer server.Close()
	lscache(t, exitUnreachable, []string{"check", server.URL}, "cannot reach "+server.URL, "--connect-to")
}

func TestWarmExitCodes(t *testing.T) {
	stored, refused := cacheSaying(t, "lscache; stored").URL, cacheSaying(t, "lscache; detail=no-lifetime").URL
	lscache(t, 0, []string{"warm", "-", "--site", stored}, "1 request for 1 URL", "1 stored")
	lscache(t, 0, []string{"warm", "-", "--site", stored, "--dry-run"}, stored+"/piped\n")
	lscache(t, exitNotCached, []string{"warm", "-", "--site", refused}, "1 not cacheable (no-lifetime)", "`ttl`", "/piped")
	lscache(t, exitFailed, []string{"warm", tempFile(t, []byte(stored+"/lost\n"+stored+"/"))}, "1 stored", "/lost: status 404")
	lscache(t, exitFailed, []string{"warm", tempFile(t, []byte("oops\x1b\n"+stored+"/"))}, "1 stored", "line 1")
	lscache(t, exitFailed, []string{"warm", tempFile(t, []byte(refused)), "--site", stored}, "1 on other sites", "no URL to warm")
}

func TestWarmSendsEachVariant(t *testing.T) {
	seen := make(chan string, 10)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		agent := r.UserAgent()
		seen <- fmt.Sprintf("%s %s mobile=%v walker=%v %s", r.Host, r.Header.Get("X-All"),
			strings.Contains(agent, "Mobile"), strings.HasPrefix(agent, "lscache_walker"), r.Header.Get("Cookie"))
		w.Header().Set("Cache-Status", "lscache; stored")
	}))
	defer server.Close()
	lscache(t, 0, []string{
		"warm", "-", "--site", server.URL, "-c", "1", "--refresh", "-H", "X-All: 1", "-H", "Host: a.test",
		"--variant", "mobile", "--variant", "Mobile | Cookie: a=b", "--json",
	}, `"requests": 3`)
	close(seen)
	var got []string
	for request := range seen {
		got = append(got, request)
	}
	if want := []string{"a.test 1 mobile=false walker=true ", "a.test 1 mobile=true walker=true ", "a.test 1 mobile=true walker=true a=b"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
