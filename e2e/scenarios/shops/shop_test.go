package shops

import (
	"bytes"
	"compress/gzip"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

// quiet is how long the application must be left alone before a step counts as over.
const quiet = 150 * time.Millisecond

// shop is a running application behind the cache. It stands on both sides of Traefik to take down
// each step, and lets one through at a time, so that every call has its cause.
type shop struct {
	*harness.Scenario

	t        *testing.T
	app      *application
	browsers int

	turn sync.Mutex

	mutex   sync.Mutex
	steps   []*step
	cookies string // of the latest step
	calling int
}

// staticFile matches what a browser loads beside a page. Only the application's own example is taken down.
var staticFile = regexp.MustCompile(`\.(css|js|gif|png|jpg|webp|svg|ico|woff2?|ttf)$`)

// open starts an empty cache in front of the application, or skips the test if there is none.
func open(t *testing.T, app *application) *shop {
	t.Helper()
	address := os.Getenv(app.variable)
	if address == "" {
		t.Skipf("set %s to the address of a running application, as in http://127.0.0.1:8080", app.variable)
	}
	upstream, err := url.Parse(address)
	harness.Must(t, err)
	s := &shop{Scenario: harness.Start(t, app.config(), harness.Serial(), harness.TLS(), harness.LongLease()), t: t, app: app}
	proxy := httputil.NewSingleHostReverseProxy(upstream)
	s.Backend.Handle("*", func(w http.ResponseWriter, r *http.Request) {
		if s.ignores(r) {
			proxy.ServeHTTP(w, r)
		} else {
			s.call(proxy, w, r)
		}
	})
	if app.purgeVariable != "" {
		s.takePurgesAt(os.Getenv(app.purgeVariable))
	}
	return s
}

// takePurgesAt stands at the address to which the application sends its PURGE requests, and hands them to Traefik.
func (s *shop) takePurgesAt(address string) {
	if address == "" {
		s.t.Fatalf("set %s to the address at which the application looks for its cache, as in 127.0.0.1:6081", s.app.purgeVariable)
	}
	listener, err := new(net.ListenConfig).Listen(s.t.Context(), "tcp", address)
	harness.Must(s.t, err)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		purge := &step{Request: r.Method + " " + r.RequestURI, Headers: append(linesOf(r.Header, keptHeader), "Host: "+r.Host)}
		purge.Status = s.Do(r.Method, r.RequestURI, "", purge.Headers...).Code
		s.mutex.Lock()
		defer s.mutex.Unlock()
		calls := s.steps[len(s.steps)-1].Calls
		calls[len(calls)-1].Purges = append(calls[len(calls)-1].Purges, purge)
		w.WriteHeader(purge.Status)
	}))
	harness.Must(s.t, server.Listener.Close())
	server.Listener = listener
	server.Start()
	s.t.Cleanup(server.Close)
}

func (s *shop) ignores(r *http.Request) bool {
	return staticFile.MatchString(r.URL.Path) && (r.URL.Path != s.app.staticFile || r.URL.RawQuery != "")
}

func (s *shop) call(application http.Handler, w http.ResponseWriter, r *http.Request) {
	c := &call{Request: r.Method + " " + r.RequestURI, Fragment: r.Header.Get("ESI-Referer") != "", Cookies: cookieNames(r)}
	s.mutex.Lock()
	current := s.steps[len(s.steps)-1]
	current.Calls = append(current.Calls, c)
	c.AsGuest = c.Request == current.Request && len(r.Header.Get("Cookie")) < len(s.cookies) && s.app.fillsAsGuest
	s.calling++
	s.mutex.Unlock()

	r.Header.Del("Accept-Encoding")
	answer := httptest.NewRecorder()
	application.ServeHTTP(answer, r)

	s.mutex.Lock()
	c.Status, c.Headers = answer.Code, linesOf(answer.Header(), keptHeader)
	c.Body = strings.Join(kept.FindAllString(answer.Body.String(), -1), " ")
	s.calling--
	s.mutex.Unlock()
	maps.Copy(w.Header(), answer.Header())
	w.WriteHeader(answer.Code)
	_, _ = answer.Body.WriteTo(w)
}

var keptRequestHeader = regexp.MustCompile(`^(Cookie|User-Agent|Accept)$`)

// door returns the address at which one visitor reaches the site over HTTPS.
func (s *shop) door(who string) string {
	s.browsers++
	traefik, browser := s.TLS(), s.browsers
	target, err := url.Parse(traefik.URL)
	harness.Must(s.t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = traefik
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set("Accept-Encoding", "gzip")
		if s.ignores(r) {
			proxy.ServeHTTP(w, r)
			return
		}
		answer := s.take(&step{Who: who, Browser: browser}, proxy, r)
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		_, _ = answer.Body.WriteTo(w)
	}))
	s.t.Cleanup(server.Close)
	return server.Listener.Addr().String()
}

func (s *shop) take(current *step, traefik http.Handler, r *http.Request) *httptest.ResponseRecorder {
	// A browser that moves on must not leave half a step.
	sent, _ := io.ReadAll(r.Body)
	r = r.WithContext(s.t.Context())
	r.Body = io.NopCloser(bytes.NewReader(sent))
	s.turn.Lock()
	defer s.turn.Unlock()
	current.Request, current.Headers = r.Method+" "+r.RequestURI, linesOf(r.Header, keptRequestHeader)
	s.mutex.Lock()
	s.steps, s.cookies = append(s.steps, current), r.Header.Get("Cookie")
	s.mutex.Unlock()

	answer := httptest.NewRecorder()
	traefik.ServeHTTP(answer, r)
	status := answer.Header().Get("Cache-Status")
	for waiting := s.app.fillsAsGuest; waiting; {
		time.Sleep(quiet)
		s.mutex.Lock()
		waiting = s.calling > 0
		s.mutex.Unlock()
	}
	body := answer.Body.Bytes()
	if unzipped, err := gzip.NewReader(bytes.NewReader(body)); err == nil {
		body, _ = io.ReadAll(unzipped)
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	current.Status, current.Hit, current.Words = answer.Code, strings.Contains(status, "; hit"), wordsOf(string(body))
	s.t.Logf("%-8s %.110s: %d, %s, %d calls %s", current.Who, current.Request, current.Status, status, len(current.Calls), current.Words)
	checkPrivacy(s.t, current, current.Words)
	return answer
}

// latest returns a visitor's last GET of a URI.
func (s *shop) latest(who, uri string) *step {
	s.t.Helper()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, past := range slices.Backward(s.steps) {
		if past.Who == who && past.Request == "GET "+uri {
			return past
		}
	}
	s.t.Fatalf("%s never asked for %s", who, uri)
	return nil
}

// mark takes down a step that is not a request.
func (s *shop) mark(what string) {
	s.turn.Lock()
	defer s.turn.Unlock()
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.steps = append(s.steps, &step{Request: what})
}
