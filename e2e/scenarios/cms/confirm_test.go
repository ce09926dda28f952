package cms

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestStaticFileIsConfirmedEachMinute(t *testing.T) {
	const upload, year = "/wp-content/uploads/scan.pdf", "Cache-Control: max-age=31557600"
	harness.EachTier(t, harness.Config{"preset": "wordpress"}, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.File(upload, "scan", year, `ETag: "1"`, "Content-Type: application/pdf")
		s.Backend.Page("/", "page", harness.Public, `ETag: "1"`)
		s.Get("/").Miss()
		s.Get(upload).Miss()
		s.Advance(30 * time.Second)
		s.Get(upload).Hit().Has(year).Fetches(1)
		s.Advance(31 * time.Second)
		s.Get(upload).Body("scan").CacheStatus("fwd-status=304").Fetches(2)
		s.Get(upload).Hit().Has(year).Fetches(2)

		s.Backend.Respond(upload, http.StatusNotFound, "gone")
		s.Advance(61 * time.Second)
		s.Get(upload).Status(http.StatusNotFound).Fetches(3)
		s.Get("/").Hit().Fetches(1)
	})
}
