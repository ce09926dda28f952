package storage

import (
	"fmt"
	"math/rand"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// site is one router of a middleware that has no agent.
type site struct {
	cache  *Cache
	reader *request.Reader
}

func openSite(t *testing.T, raw map[string]interface{}) *site {
	t.Helper()
	s, err := config.Resolve(raw)
	if err != nil {
		t.Fatal(err)
	}
	name := fmt.Sprint(t.Name(), rand.Int())
	c, err := Open(t.Context(), name, s)
	if err != nil {
		t.Fatal(err)
	}
	return &site{cache: c, reader: request.NewReader(name, "router", s)}
}

func (s *site) get(target string) *request.Request {
	req := httptest.NewRequest(http.MethodGet, target, nil)
	return request.Describe(s.reader, req, request.ProfileOf(s.reader, req), nil)
}

// begin starts to store a response whose only tag is its target.
func (s *site) begin(target string, status int32) *Writer {
	r, now := s.get(target), host.Now()
	meta := &wire.Entry{
		ID: lease.NewID(), Status: status, BornAt: now, FreshUntil: now + 1e6, KeepUntil: now + 1e6, Variant: r.Visitor.Variant,
		Subject: &purge.Subject{Middleware: s.cache.Name(), Key: r.Key, URL: target, Tags: []string{target}},
	}
	w := &Writer{Meta: meta, Header: http.Header{}, Fence: lease.NewFence(s.cache.Link, now), Buffer: fill.NewBuffer(4, 4), Memory: true}
	Begin(s.cache, w)
	return w
}

func (s *site) commit(t *testing.T, w *Writer) {
	t.Helper()
	if fill.Write(w.Buffer, []byte("body")) != nil || !fill.Seal(w.Buffer) {
		t.Fatal("the buffer has refused the body")
	}
	Commit(w)
}

func (s *site) find(target string) *memory.Copy {
	r := s.get(target)
	return memory.Find(s.cache.Tier, r.Key, r.Visitor, nil, host.Now())
}

func TestPurgeDuringAFillKeepsOutOnlyWhatItMatches(t *testing.T) {
	s := openSite(t, nil)
	purged, spared := s.begin("/purged", 200), s.begin("/spared", 200)
	s.cache.Purge("test", []*purge.Selector{{Kind: purge.KindTag, Value: "/purged"}})
	s.commit(t, purged)
	s.commit(t, spared)
	if s.find("/purged") != nil {
		t.Error("a response from before its purge is stored")
	}
	if found := s.find("/spared"); found == nil || string(found.Data) != "body" {
		t.Errorf("the other response is stored as %+v", found)
	}
	if s.commit(t, s.begin("/purged", 200)); s.find("/purged") == nil {
		t.Error("a response from after the purge is not stored")
	}
}

func TestStoredRedirectIsOnlyForTheQueryThatItWasMadeFor(t *testing.T) {
	s := openSite(t, map[string]interface{}{"dropQuery": "gclid"})
	for status, forClick := range map[int32]bool{200: true, 301: false} {
		target := fmt.Sprint("/", status)
		s.commit(t, s.begin(target, status))
		found, plain := s.find(target+"?gclid=1"), s.get(target)
		found.Entry.Version = request.VersionFor(plain, nil, "")
		if Accept(s.cache, plain, found) == nil || (Accept(s.cache, s.get(target+"?gclid=1"), found) != nil) != forClick {
			t.Errorf("a stored %d goes to the wrong requests", status)
		}
	}
}
