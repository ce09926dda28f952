package httpcache

import (
	"net/http"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestBrowsersThatPreferOneLanguageShareItsVariant(t *testing.T) {
	s := harness.Start(t, harness.Config{"languages": []string{"en", "de"}})
	s.Backend.Handle("/page", func(w http.ResponseWriter, r *http.Request) {
		harness.Write(w, http.StatusOK, r.Header.Get("Accept-Language"), fresh, "Vary: Accept-Language")
	})
	for range 2 {
		for asked, want := range map[string]string{
			"en-GB,en;q=0.9": "en", "en-US,en;q=0.5": "en", "ja": "en", "fr,de;q=0.8,en;q=0.5": "de", "de-AT": "de",
		} {
			s.Get("/page", "Accept-Language: "+asked).Body(want).Has("Vary: Accept-Language")
		}
	}
	s.Get("/page", "Accept-Language: fr", "Accept-Language: de").Hit().Body("de")
	s.Get("/page").Hit().Body("en").Fetches(2)
	// A form's answer is in the language of the page that held the form.
	s.Post("/page", "", "Accept-Language: de-CH").Body("de").Fetches(3)
}
