package esi

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"sort"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
)

// site stands in for the cache and the backend behind it.
type site struct {
	settings *config.Settings
	prefix   string
	cached   map[string]*Document
	backend  func(ctx context.Context, sub *Subrequest) *Document
	reloaded *Document

	mutex   sync.Mutex
	fetched []string
}

// newSite answers a fetch with the URI in brackets, and one for /missing with 404.
func newSite() *site {
	s := &site{cached: map[string]*Document{}, settings: &config.Settings{SessionCookies: []string{"session*"}}}
	s.settings.ESI = config.ESI{Enabled: true, MaxDepth: 10, MaxIncludes: 256, MaxSize: 1 << 20, Timeout: time.Minute}
	s.backend = func(_ context.Context, sub *Subrequest) *Document {
		d := plain("[" + sub.URI + "]")
		if sub.URI == "/missing" {
			d.Status = http.StatusNotFound
		}
		return d
	}
	return s
}

// plain takes a body, then header names and values in turn.
func plain(body string, fields ...string) *Document {
	d := &Document{Status: http.StatusOK, Header: http.Header{}, Body: []byte(body)}
	for i := 0; i < len(fields); i += 2 {
		d.Header.Add(fields[i], fields[i+1])
	}
	return d
}

func templated(body string) *Document {
	d := plain(body)
	d.Template = Parse(d.Body)
	return d
}

func get(fields ...string) *http.Request {
	request := httptest.NewRequest(http.MethodGet, "http://shop.test/dir/page?q=1", nil)
	for i := 0; i < len(fields); i += 2 {
		request.Header.Add(fields[i], fields[i+1])
	}
	return request
}

func (s *site) fetch(ctx context.Context, sub *Subrequest) (*Document, error) {
	s.mutex.Lock()
	s.fetched = append(s.fetched, sub.URI)
	s.mutex.Unlock()
	if d := s.backend(ctx, sub); d != nil {
		return d, nil
	}
	return nil, errors.New("no answer")
}

func (s *site) serve(request *http.Request, page *Document) (*httptest.ResponseRecorder, error) {
	if reply := s.join(request, page); reply != nil {
		return reply, nil
	}
	return s.run(request, page)
}

// join returns nil if the page needs run.
func (s *site) join(request *http.Request, page *Document) *httptest.ResponseRecorder {
	a := &Assembly{Request: request, Prefix: s.prefix, Settings: s.settings}
	defer func() { Close(a) }()
	uris := FlatURIs(a, page)
	var fragments []*Document
	for _, uri := range uris {
		if s.cached[uri] == nil {
			return nil
		}
		fragments = append(fragments, s.cached[uri])
	}
	if uris == nil || !Join(a, page, fragments) {
		return nil
	}
	reply := httptest.NewRecorder()
	record(a, reply)
	return reply
}

func (s *site) run(request *http.Request, page *Document) (*httptest.ResponseRecorder, error) {
	a := &Assembly{Request: request, Prefix: s.prefix, Settings: s.settings}
	defer func() { Close(a) }()
	a.Cached = func(uri, _ string) *Document { return s.cached[uri] }
	a.Fetch = func(ctx context.Context, sub *Subrequest) (*Document, error) { return s.fetch(ctx, sub) }
	reply := httptest.NewRecorder()
	err := a.Run(page)
	if errors.Is(err, ErrReload) {
		err = a.Run(s.reloaded)
	}
	if err != nil {
		status, header := Failure(a, err)
		maps.Copy(reply.Header(), header)
		reply.WriteHeader(status)
	} else {
		record(a, reply)
	}
	return reply, err
}

func (s *site) wantBody(t *testing.T, request *http.Request, source, want string) http.Header {
	t.Helper()
	reply, err := s.serve(request, templated(source))
	if err != nil || reply.Body.String() != want {
		t.Errorf("%.300q gave %.300q, %v; want %.300q", source, reply.Body.String(), err, want)
	}
	return reply.Header()
}

func (s *site) wantFailure(t *testing.T, source string, status int, cause string) {
	t.Helper()
	reply, err := s.serve(get(), templated(source))
	if err == nil || reply.Code != status || !strings.Contains(err.Error(), cause) {
		t.Errorf("%.100q gave %d, %v; want %d, %q", source, reply.Code, err, status, cause)
	}
}

// wantFetched takes the URIs sorted and joined by spaces.
func (s *site) wantFetched(t *testing.T, want string) {
	t.Helper()
	sort.Strings(s.fetched)
	if got := strings.Join(s.fetched, " "); got != want {
		t.Errorf("fetched %q, want %q", got, want)
	}
	s.fetched = nil
}

func wantHeader(t *testing.T, header http.Header, name, want string) {
	t.Helper()
	if got := strings.Join(header.Values(name), " | "); got != want {
		t.Errorf("%s is %q, want %q", name, got, want)
	}
}

func record(a *Assembly, reply *httptest.ResponseRecorder) {
	header, body := Describe(a)
	if body == nil {
		parts, _ := Parts(a)
		body = bytes.Join(parts, nil)
	}
	maps.Copy(reply.Header(), header)
	reply.WriteHeader(a.page.Status)
	if a.Request.Method != http.MethodHead {
		_, _ = reply.Write(body)
	}
}
