package httpcache

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestDefaultTTLIsOnlyAFallback(t *testing.T) {
	s := harness.Start(t, harness.Config{"defaultTtl": "10m"})
	s.Backend.Counter("/silent")
	s.Get("/silent").Miss()
	s.Get("/silent").Hit().Body("1").Lacks("Cache-Control").Fetches(1)
	s.Get("/silent", "Authorization: Bearer a").Body("2")
	s.Get("/silent", "Authorization: Bearer a").Body("3")

	for path, header := range map[string]string{
		"/no-cache": "Cache-Control: no-cache", "/zero": "Cache-Control: max-age=0", "/past": "Expires: 0",
		"/pragma": "Pragma: no-cache", "/private": "Cache-Control: private", "/cookie": "Set-Cookie: a=b",
	} {
		s.Backend.Counter(path, header)
		s.Get(path).Body("1")
		s.Get(path).Body("2").Fetches(2)
	}

	s.Backend.Counter("/long", "Cache-Control: max-age=3600")
	s.Get("/long").Miss()
	s.Advance(expired)
	s.Get("/long").Hit().Fetches(1)
	s.Get("/silent").Miss().Body("4").Fetches(4)
}
