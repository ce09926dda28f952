package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/view"
	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// fakeBackend lists one entry on every second page, as an agent does when few entries match.
type fakeBackend struct {
	pb.UnimplementedAdminServer

	stats  *pb.StatsResponse
	purges []*pb.PurgeRequest
}

func (f *fakeBackend) Stats(context.Context, *pb.StatsRequest) (*pb.StatsResponse, error) {
	return f.stats, nil
}

func (f *fakeBackend) Purge(_ context.Context, request *pb.PurgeRequest) (*pb.PurgeResponse, error) {
	f.purges = append(f.purges, request)
	return &pb.PurgeResponse{Count: 3}, nil
}

func (*fakeBackend) List(_ context.Context, request *pb.ListRequest) (*pb.ListResponse, error) {
	page := &pb.ListResponse{}
	if len(request.PageToken)%2 == 1 {
		page.Entries = []*pb.Listing{{Id: request.PageToken}}
	}
	if len(request.PageToken) < 60 {
		page.NextPageToken = request.PageToken + "x"
	}
	return page, nil
}

func (*fakeBackend) RecentPurges(context.Context, *pb.RecentPurgesRequest) (*pb.RecentPurgesResponse, error) {
	return &pb.RecentPurgesResponse{}, nil
}

func newHandler(token string) (http.Handler, *fakeBackend) {
	backend := &fakeBackend{}
	return (&Server{options: Options{Token: token, Backend: backend, Ready: func() error { return nil }}}).handler(), backend
}

// ask takes pairs of header names and values. With a body it posts JSON.
func ask(handler http.Handler, path, body string, headers ...string) *httptest.ResponseRecorder {
	request := httptest.NewRequest(http.MethodGet, path, strings.NewReader(body))
	request.Header.Set("Host", "127.0.0.1:9180")
	if body != "" {
		request.Method = http.MethodPost
		request.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	recorder := httptest.NewRecorder()
	handler.ServeHTTP(recorder, request)
	return recorder
}

const purgeAll = `{"kind":"all"}`

var guarded = map[string]string{"/metrics": "", "/api/overview": "", "/api/entries": "", "/api/purge": purgeAll}

func TestWithoutATokenOnlyLoopbackNamesAreAnswered(t *testing.T) {
	handler, _ := newHandler("")
	for host, want := range map[string]int{
		"127.0.0.1:9180": 200, "LocalHost": 200, "[::1]:1": 200,
		"rebound.test:9180": 403, "127.0.0.1.rebound.test": 403, "localhost.rebound.test": 403, "": 403,
	} {
		for path, body := range guarded {
			if got := ask(handler, path, body, "Host", host).Code; got != want {
				t.Errorf("%s at %q: got %d, want %d", path, host, got, want)
			}
		}
	}
}

func TestTokenGuardsAllButThePageAndHealth(t *testing.T) {
	handler, _ := newHandler("secret")
	for authorization, want := range map[string]int{"Bearer secret": 200, "bearer secret": 200, "": 401, "Bearer secre": 401, "Basic secret": 401} {
		for path, body := range guarded {
			if got := ask(handler, path, body, "Host", "cache.test", "Authorization", authorization).Code; got != want {
				t.Errorf("%s with %q: got %d, want %d", path, authorization, got, want)
			}
		}
	}
	for _, path := range []string{"/", "/main.js", "/healthz", "/readyz"} {
		if got := ask(handler, path, "", "Host", "cache.test"); got.Code != 200 || got.Header().Get("Content-Security-Policy") == "" {
			t.Errorf("%s: got %d, %v", path, got.Code, got.Header())
		}
	}
}

func TestRefusedPurgesPurgeNothing(t *testing.T) {
	handler, backend := newHandler("")
	for want, got := range map[string]*httptest.ResponseRecorder{
		"other sites are refused": ask(handler, "/api/purge", purgeAll, "Origin", "http://other.test"),
		"from other sites":        ask(handler, "/api/purge", purgeAll, "Sec-Fetch-Site", "same-site"),
		"application/json":        ask(handler, "/api/purge", purgeAll, "Content-Type", "text/plain"),
		"not found":               ask(handler, "/api/purge?kind=all", ""),
		"must be url":             ask(handler, "/api/purge", `{}`),
		"must not be empty":       ask(handler, "/api/purge", `{"kind":"prefix"}`),
		`unknown field "host"`:    ask(handler, "/api/purge", `{"kind":"all","host":"a.test"}`),
		"too large":               ask(handler, "/api/purge", `{"kind":"tag","value":"`+strings.Repeat("a", maxRequestBody)+`"}`),
	} {
		if got.Code/100 != 4 || !strings.Contains(got.Body.String(), want) {
			t.Errorf("got %d %q, want %q", got.Code, got.Body, want)
		}
	}
	if backend.purges != nil {
		t.Errorf("purged %v", backend.purges)
	}
}

func TestEntryPagesAreFullAndLoseNothing(t *testing.T) {
	handler, _ := newHandler("")
	var page entryPage
	for _, want := range []int{entriesPerPage, 30 - entriesPerPage} {
		if err := json.Unmarshal(ask(handler, "/api/entries?page="+page.Next, "").Body.Bytes(), &page); err != nil || len(page.Entries) != want {
			t.Fatalf("got %d entries, %v; want %d", len(page.Entries), err, want)
		}
	}
	if page.Next != "" {
		t.Errorf("a page follows the last")
	}
}

func TestListener(t *testing.T) {
	options := Options{Backend: &fakeBackend{}, Logger: slog.New(slog.DiscardHandler), Ready: func() error { return errors.New("loading") }}
	for address, want := range map[string]string{":0": "--admin-token", "[::]:0": "--admin-token", "9180": "HOST:PORT"} {
		options.Address = address
		if _, err := Listen(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", address, err, want)
		}
	}
	options.Address = "127.0.0.1:0"
	server, err := Listen(options)
	if err != nil {
		t.Fatal(err)
	}
	served := make(chan error)
	go func() { served <- server.Serve() }()
	response, err := http.Get(server.URL() + "readyz")
	if err != nil {
		t.Fatal(err)
	}
	if body, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusServiceUnavailable || string(body) != "loading\n" {
		t.Errorf("got %d %q", response.StatusCode, body)
	}
	if err := errors.Join(server.Shutdown(t.Context()), <-served); err != nil {
		t.Error(err)
	}
}

func TestHistoryIsBoundedAndItsPointsAddUp(t *testing.T) {
	var h history
	add := func(i int) {
		h.add(sample{time.Unix(0, 0).Add(time.Duration(i) * sampleEvery), view.Requests{Hit: int64(6 * i), Bypass: int64(2 * i)}})
	}
	for i := range 2*maxSamples + 1 {
		add(i)
	}
	for _, window := range []time.Duration{2 * time.Minute, 10 * time.Minute, time.Hour} {
		points := h.points(window)
		for _, p := range points {
			if float64(p.Hits) != 3*p.Seconds || float64(p.Uncached) != p.Seconds || p.Seconds > window.Seconds()/chartPoints {
				t.Fatalf("%s: %+v", window, p)
			}
		}
		if len(points) != chartPoints {
			t.Errorf("%s: %d points", window, len(points))
		}
	}
	before := h.points(time.Hour)
	add(2*maxSamples + 1)
	if after := h.points(time.Hour); fmt.Sprint(before[:chartPoints-1]) != fmt.Sprint(after[:chartPoints-1]) || len(h.samples) != maxSamples {
		t.Errorf("old points moved, or %d samples are kept", len(h.samples))
	}
}
