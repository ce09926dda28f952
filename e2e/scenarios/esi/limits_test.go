package esi

import (
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestFailedFragments(t *testing.T) {
	s := harness.Start(t, nil, harness.OwnProcess())
	s.Backend.Respond("/error", http.StatusInternalServerError, "stack trace")
	s.Backend.Respond("/moved", http.StatusFound, "see elsewhere", "Location: /spare")
	s.Backend.Page("/spare", "spare", harness.Public)
	s.Backend.Handle("/cut", func(w http.ResponseWriter, _ *http.Request) {
		harness.SetHeaders(w, harness.Public)
		harness.Send(w, "half")
		harness.Die()
	})
	for _, src := range []string{"/error", "/moved", "/cut"} {
		s.Backend.Page("/strict"+src, "a"+include(src)+"b", template)
		s.Get("/strict" + src).Status(http.StatusBadGateway).Body("Bad Gateway\n").Has("Cache-Control: no-store")

		s.Backend.Page("/lenient"+src, include(src, `alt="/spare"`)+"|"+include(src, `onerror="continue"`)+"|"+include(src, private), template)
		s.Get("/lenient" + src).Status(http.StatusOK).Body("spare||").Has("Cache-Control: private, no-store")
		s.Backend.Fetches(src, 2)
	}
	s.Traefik.AwaitLog("the backend answered 500")

	s.Backend.Page("/error", "mended", harness.Public)
	s.Get("/strict/error").Hit().Body("amendedb").Fetches(1)
}

func TestFragmentsComeOnlyFromThisSite(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Page("/secret", "secret", harness.Public)
	// The backend's own address stands for another host: a request to it would be counted.
	other := strings.TrimPrefix(s.Backend.URL, "http://")
	for i, src := range []string{"http://" + other, "//" + other, "http://site.test@" + other} {
		path := "/page" + strings.Repeat("s", i)
		s.Backend.Page(path, include(src+"/secret"), template)
		s.Get(path).Status(http.StatusBadGateway).Omits("secret").TotalFetches(i + 1)
	}
}

func TestLimits(t *testing.T) {
	s := harness.Start(t, harness.Config{"esi": harness.Config{"maxDepth": 3, "maxIncludes": 4, "maxSize": "10k"}})
	s.Backend.Page("/self", "x"+include("/self"), template)
	s.Get("/self").Status(http.StatusBadGateway).Fetches(1)

	s.Backend.Handle("/deep", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, "x"+include("/deep?"+r.URL.RawQuery+"1", `onerror="continue"`), template)
	})
	s.Get("/deep").Body("xxxx").Fetches(4)

	many := ""
	for _, query := range strings.Split("abcdefgh", "") {
		many += include("/part?"+query, `onerror="continue"`)
	}
	s.Backend.Page("/many", many, template)
	s.Backend.Page("/part", "p", harness.Public)
	s.Get("/many").Body("pppp")
	s.Backend.Fetches("/part", 4)

	s.Backend.Page("/4k", harness.Noise(1, 4<<10), harness.Public)
	s.Backend.Page("/sum", strings.Repeat(include("/4k"), 3), template)
	s.Get("/sum").Status(http.StatusBadGateway)
	s.Backend.Page("/11k", harness.Noise(2, 11<<10), harness.Public)
	s.Backend.Page("/large-part", include("/11k"), template)
	s.Get("/large-part").Status(http.StatusBadGateway)
	s.Backend.Page("/large-template", include("/part")+harness.Noise(3, 11<<10), template)
	s.Get("/large-template").Status(http.StatusBadGateway).Omits("esi:")
}

func TestTimeLimit(t *testing.T) {
	s := harness.Start(t, harness.Config{"esi": harness.Config{"timeout": "200ms"}})
	s.Backend.Page("/slow", "late", harness.NoCache)
	s.Backend.Hold("/slow")
	s.Backend.Page("/strict", "a"+include("/slow"), template)
	s.Get("/strict").Status(http.StatusGatewayTimeout).Fetches(1)
	s.Backend.Page("/lenient", "a"+include("/slow", `onerror="continue"`), template)
	s.Get("/lenient").Status(http.StatusOK).Body("a").Fetches(1)
}

func TestSwitchedOff(t *testing.T) {
	s := harness.Start(t, harness.Config{"esi": "off"})
	s.Backend.Page("/page", "a"+include("/part"), template)
	s.Backend.Page("/part", "b", harness.Public)
	s.Get("/page").LiteSpeed("no-cache").Body("ab")
	s.Get("/page").LiteSpeed("no-cache").Body("ab").Fetches(2)
	if got := s.Backend.Last("/page").Header.Get("Surrogate-Capability"); got != "" {
		t.Errorf("Surrogate-Capability is %q", got)
	}
}

func TestFailedIncludeCanLeaveAGap(t *testing.T) {
	s := harness.Start(t, harness.Config{"esi": harness.Config{"onError": "continue"}})
	s.Backend.Respond("/error", http.StatusInternalServerError, "stack trace")
	s.Backend.Page("/page", "a"+include("/error")+"b", template)
	s.Get("/page").Status(http.StatusOK).Body("ab").Has("Cache-Control: private, no-store").TotalFetches(2)
}
