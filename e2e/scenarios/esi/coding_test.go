package esi

import (
	"compress/gzip"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func gzipped(text string) string {
	var packed strings.Builder
	writer := gzip.NewWriter(&packed)
	_, _ = io.WriteString(writer, text)
	_ = writer.Close()
	return packed.String()
}

func TestFragmentThatAlwaysComesAsGzipIsFilled(t *testing.T) {
	harness.EachTier(t, harness.Config{"esi": harness.Config{"maxSize": "10k"}}, func(_ *testing.T, s *harness.Scenario) {
		s.Backend.Page("/part", gzipped("part"), harness.Public, "Content-Encoding: gzip")
		s.Backend.Page("/page", "<p>"+include("/part")+"</p>", template)
		for range 3 {
			s.Get("/page").Body("<p>part</p>").Lacks("Content-Encoding").TotalFetches(2)
		}

		s.Backend.Page("/huge", gzipped(strings.Repeat("x", 1<<20)), harness.Public, "Content-Encoding: gzip")
		s.Backend.Page("/too-large", include("/huge"), template)
		s.Get("/too-large").Status(http.StatusBadGateway).TotalFetches(4)
	})
}
