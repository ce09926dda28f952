package esi

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

const (
	sharedTemplate  = "X-LiteSpeed-Cache-Control: public,max-age=6000,esi=on"
	privateTemplate = "X-LiteSpeed-Cache-Control: private,max-age=600,esi=on"
)

func inlineBlock(name, control, body string) string {
	return fmt.Sprintf("<esi:inline name='%s' cache-control='%s' cache-tag='part'>%s</esi:inline>", name, control, body)
}

// supplying scripts a page that brings /part along, and /part itself.
func supplying(s *harness.Scenario, control string, headers ...string) {
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		body := inlineBlock("/part", control, "inline "+r.Header.Get("Cookie")) + "<esi:include src='/part'/>"
		harness.Write(w, http.StatusOK, body, headers...)
	})
	s.Backend.Page("/other", "<esi:include src='/part'/>", sharedTemplate)
	s.Backend.Page("/part", "fetched", harness.NoCache)
}

func TestPrivateInlineIsKeptForItsOwner(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		supplying(s, "private,no-vary,max-age=60", sharedTemplate)
		s.Backend.Page("/part", "fetched", harness.Private)
		s.Backend.Page("/change", "", "X-LiteSpeed-Purge: private,part")
		ann, bob := s.With("Cookie: lsc_private=ann"), s.With("Cookie: lsc_private=bob")
		ann.Get("/page").Miss().Body("inline lsc_private=ann")
		ann.Get("/page").Hit().Body("inline lsc_private=ann").Has("Cache-Control: private, no-cache").TotalFetches(1)
		bob.Get("/page").Hit().Body("fetched")
		bob.Get("/change")
		ann.Get("/other").Body("inline lsc_private=ann")
		s.Get("/page").Hit().Body("fetched")
		ann.Get("/change")
		ann.Get("/page").Hit().Body("fetched")
		s.Backend.Fetches("/part", 3)
	})
}

func TestPublicInlineLastsAsItSaysAndIsNeverAPage(t *testing.T) {
	harness.EachTier(t, nil, func(_ *testing.T, s *harness.Scenario) {
		supplying(s, "public,max-age=60", sharedTemplate)
		s.Get("/page").Miss()
		s.Get("/other", "Cookie: lsc_private=bob").Body("inline ")
		s.Backend.Fetches("/part", 0)
		s.Get("/part").Body("fetched")
		s.Advance(61 * time.Second)
		s.Get("/page").Hit().Body("fetched")
		s.Backend.Fetches("/part", 2)
	})
}

func TestInlineThatIsNotKept(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		control string
		headers []string
	}{
		"no-cache":                     {"no-cache", []string{sharedTemplate}},
		"no control":                   {"", []string{sharedTemplate}},
		"public in a private page":     {"public,max-age=60", []string{privateTemplate}},
		"public in an unstored page":   {"public,max-age=60", []string{harness.NoCache + ",esi=on"}},
		"private as the session moves": {"private,max-age=60", []string{privateTemplate, "Set-Cookie: lsc_private=bob"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, nil)
			supplying(s, c.control, c.headers...)
			s.Get("/page", "Cookie: lsc_private=ann").Body("inline lsc_private=ann")
			s.Get("/other", "Cookie: lsc_private=ann").Body("fetched")
			s.Get("/other", "Cookie: lsc_private=bob").Body("fetched")
			s.Backend.Fetches("/part", 2)
		})
	}
}

func TestInlineDoesNotOutliveAPurgeDuringItsFetch(t *testing.T) {
	s := harness.Start(t, nil)
	supplying(s, "private,max-age=60", sharedTemplate)
	s.Backend.Page("/change", "", "X-LiteSpeed-Purge: private,part")
	ann, gate := s.With("Cookie: lsc_private=ann"), s.Backend.Hold("/page")
	pending := ann.Go("/page")
	gate.Reached(1)
	ann.Get("/change")
	gate.Open()
	pending.Wait().Body("inline lsc_private=ann")
	ann.Get("/page").Hit().Body("fetched").Fetches(1)
}
