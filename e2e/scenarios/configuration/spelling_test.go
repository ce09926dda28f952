package configuration

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

func TestSettingsAsPeopleTypeThem(t *testing.T) {
	s := harness.Start(t, harness.Config{
		"Preset":         "WordPress",
		"max-age":        "1 Hour",
		"MEMORY":         "0.5 GiB",
		"methods":        "get, head",
		"drop_query":     []string{"...", "ref"},
		"purgeAllowed":   []string{},
		"trustedProxies": "none",
		"esi":            "off",
		"noCache":        "Query(`nocache`)\n  || ResponseHeader(`X-Draft`)\n",
	}, harness.MemoryOnly())
	s.Backend.Counter("/", "X-LiteSpeed-Cache-Control: public,max-age=604800")
	s.Backend.Counter("/draft", harness.Public, "X-Draft: 1")

	s.Get("/").Miss()
	s.Get("/?ref=a").Hit()
	s.Get("/?gclid=b").Hit().Fetches(1)
	s.Get("/?nocache=1").Refused(reason.NoCacheSetting)
	s.Get("/draft").Refused(reason.NoCacheSetting)

	// The file provider turns [] into "", which must not bring the default back.
	if s.Purge("*").Code == http.StatusOK {
		t.Error("an empty purgeAllowed let loopback purge")
	}
	s.Get("/").Hit()
	s.Advance(61 * time.Minute)
	s.Get("/").Miss().Fetches(3)
}
