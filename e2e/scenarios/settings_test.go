package scenarios

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"gopkg.in/yaml.v3"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestPostIsCachedOnlyWhenAskedForAndByItsBody(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Handle("/search", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		harness.Write(w, http.StatusOK, r.Method+" "+string(body), harness.Public)
	})
	s.Post("/search", "q=a").Refused(reason.Method)
	s.Post("/search", "q=a").Refused(reason.Method).Fetches(2)

	s.Reconfigure(harness.Config{"methods": "get, head, post", "maxRequestBody": "1k"})
	s.Post("/search", "q=a").Miss().Body("POST q=a")
	s.Post("/search", "q=b").Miss().Body("POST q=b")
	s.Get("/search").Miss().Body("GET ")
	s.Post("/search", "q=a").Hit().Body("POST q=a").Fetches(5)

	long := strings.Repeat("x", 1025)
	s.Post("/search", long).Refused(reason.RequestBody).Body("POST " + long)
	ofUnknownLength := io.MultiReader(strings.NewReader(long))
	s.Begin(s.Request(http.MethodPost, "/search", ofUnknownLength)).Wait().Refused(reason.RequestBody).Body("POST " + long).Fetches(7)
}

func TestMinUses(t *testing.T) {
	s := harness.Start(t, harness.Config{"minUses": 3})
	s.Backend.Counter("*", harness.Public)
	s.Get("/").Refused(reason.MinUses)
	s.Get("/").Refused(reason.MinUses)
	s.Get("/other").Refused(reason.MinUses)
	s.Get("/").Miss()
	s.Get("/").Hit().Body("3").Fetches(3)
}

func TestMinAgeAndMaxAge(t *testing.T) {
	s := harness.Start(t, harness.Config{"minAge": "90", "maxAge": "1h"})
	s.Backend.Counter("/brief", control+"max-age=89")
	s.Get("/brief").Refused(reason.MinAge)
	s.Get("/brief").Refused(reason.MinAge).Fetches(2)

	s.Backend.Counter("/week", control+"max-age=604800")
	s.Get("/week").Miss()
	s.Advance(58 * time.Minute)
	s.Get("/week").Hit()
	s.Advance(2 * time.Minute)
	s.Get("/week").Miss().Fetches(2)
}

func TestBypassSkipsTheLookupAndNoCacheTheStore(t *testing.T) {
	s := harness.Start(t, harness.Config{"bypass": "Cookie(`fresh`)", "noCache": "Header(`X-Preview`) || ResponseHeader(`X-Draft`)"})
	s.Backend.Counter("/", harness.Public)
	s.Get("/", "X-Preview: 1").Refused(reason.NoCacheSetting)
	s.Get("/").Miss().Body("2")
	s.Get("/", "X-Preview: 1").Hit().Body("2")
	s.Get("/", "Cookie: fresh=1").CacheStatus("fwd=bypass").Body("3").Fetches(3)

	s.Backend.Counter("/draft", harness.Public, "X-Draft: 1")
	s.Get("/draft").Refused(reason.NoCacheSetting)
	s.Get("/draft").Refused(reason.NoCacheSetting).Fetches(2)

	s.Backend.Page("/save", "saved", "X-LiteSpeed-Purge: *")
	s.Get("/save", "Cookie: fresh=1", "X-Preview: 1").Lacks("X-LiteSpeed-Purge")
	s.Get("/").Miss().Fetches(4)
}

func TestDebugShowsTheKey(t *testing.T) {
	s := harness.Start(t, nil)
	s.Backend.Counter("*", harness.Public)
	s.Get("/a").Miss().Lacks("X-LSCache-Debug-Key", "X-LSCache-Debug-Vary")

	s.Reconfigure(harness.Config{"debug": "on"})
	key := s.Get("/b").Miss().Has("X-LSCache-Debug-Key").Header.Get("X-LSCache-Debug-Key")
	s.Get("/b").Hit().Has("X-LSCache-Debug-Key: " + key).Fetches(1)
	s.Get("/b", "Cookie: _lscache_vary=member").Miss().Has("X-LSCache-Debug-Vary")
	if s.Get("/a").Has("X-LSCache-Debug-Key").Header.Get("X-LSCache-Debug-Key") == key {
		t.Error("two pages show the same key")
	}

	s.Reconfigure(nil)
	s.Get("/b").Lacks("X-LSCache-Debug-Key", "X-LSCache-Debug-Vary")
}

func TestMaxObjectSize(t *testing.T) {
	harness.EachTier(t, harness.Config{"maxObjectSize": "100k"}, func(_ *testing.T, s *harness.Scenario) {
		fits, tooLarge := harness.Noise(1, 100<<10), harness.Noise(2, 100<<10+1)
		s.Backend.Page("/fits", fits, harness.Public)
		s.Backend.Page("/declared", tooLarge, harness.Public)
		s.Backend.Page("/chunked", tooLarge+tooLarge, harness.Public, "Content-Length")

		s.Get("/fits").Miss().Body(fits)
		s.Get("/fits").Hit().Body(fits).Fetches(1)
		s.Get("/declared").Refused(reason.TooLarge).Body(tooLarge)
		s.Get("/declared").Refused(reason.TooLarge).Body(tooLarge).Fetches(2)
		s.Get("/chunked").Body(tooLarge + tooLarge)
		s.Get("/chunked").Body(tooLarge + tooLarge).Fetches(2)
	})
}

func TestMemoryTierKeepsToItsCaps(t *testing.T) {
	const pages = 60
	for name, test := range map[string]struct {
		config harness.Config
		most   int
	}{
		"bytes":   {harness.Config{"memory": "400k"}, 20},
		"entries": {harness.Config{"memoryEntries": 10}, 10},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, test.config, harness.MemoryOnly())
			body := harness.Noise(1, 20<<10)
			s.Backend.Page("*", body, harness.Public, "Content-Type: image/png")
			for i := range pages {
				s.Get(fmt.Sprint("/", i)).Body(body)
			}

			// With the backend gone, asking for an entry cannot displace another.
			s.Backend.Stop()
			kept := 0
			for i := range pages {
				if s.Get(fmt.Sprint("/", i)).Says("hit") {
					kept++
				}
			}
			if kept == 0 || kept > test.most {
				t.Errorf("memory holds %d pages, want 1 to %d", kept, test.most)
			}
			s.Backend.Fetches("*", pages)
		})
	}
}

func TestBodyTooLargeForMemoryComesFromDisk(t *testing.T) {
	s := harness.Start(t, harness.Config{"memoryObjectSize": "10k"})
	small, large := harness.Noise(1, 10<<10), harness.Noise(2, 3<<20)
	s.Backend.Page("/small", small, harness.Public)
	s.Backend.Page("/large", large, harness.Public)
	s.Get("/small").Miss()
	s.Get("/large").Miss().Body(large)
	s.Get("/small").Hit().Detail("memory").Body(small)
	s.Get("/large").Hit().Detail("disk").Body(large)
	s.Get("/large").Hit().Detail("disk").Body(large).TotalFetches(2)
}

func TestAgentOverTCPWithAToken(t *testing.T) {
	s := harness.Start(t, harness.Config{"memory": 0}, harness.AgentTCP("a-token-for-this-test"))
	large := harness.Noise(1, 2<<20)
	s.Backend.Page("/", large, harness.Public)
	s.Get("/").Miss()
	s.Get("/").Hit().Detail("disk").Body(large)
	s.Purge("*").Has("X-LiteSpeed-Purge-OK: 1")
	s.Get("/").Miss().Fetches(2)
}

// The plugin catalog calls New with the manifest's testData and no agent.
func TestManifestTestDataMakesAWorkingCache(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(harness.Root(t), ".traefik.yml"))
	harness.Must(t, err)
	var manifest struct {
		TestData harness.Config `yaml:"testData"`
	}
	if err := yaml.Unmarshal(text, &manifest); err != nil || len(manifest.TestData) == 0 {
		t.Fatalf("the manifest has no testData: %v", err)
	}
	s := harness.Start(t, manifest.TestData, harness.MemoryOnly())
	s.Backend.Page("/", "page", harness.Public)
	s.Get("/").Miss()
	s.Get("/").Hit().Fetches(1)
}
