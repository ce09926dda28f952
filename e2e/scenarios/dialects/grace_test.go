package dialects

import (
	"net/http"
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/e2e/internal/harness"
)

func TestStaleSettingThatWasGivenHoldsDespiteSMaxAge(t *testing.T) {
	for name, c := range map[string]struct {
		config harness.Config
		want   int
	}{
		"default":  {nil, http.StatusServiceUnavailable},
		"operator": {harness.Config{"staleIfError": "1h"}, http.StatusOK},
		"magento":  {harness.Config{"preset": "magento"}, http.StatusOK},
		"shopware": {harness.Config{"preset": "shopware"}, http.StatusOK},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.Start(t, c.config)
			s.Backend.Page("/goods", "goods", fresh, "X-Magento-Tags: a")
			s.Backend.Page("/strict", "goods", fresh+", must-revalidate", "X-Magento-Tags: a")
			s.Get("/goods").Miss()
			s.Get("/strict").Miss()
			s.Advance(601 * time.Second)
			s.Backend.Respond("/goods", http.StatusServiceUnavailable, "down")
			s.Backend.Respond("/strict", http.StatusServiceUnavailable, "down")
			s.Get("/goods").Status(c.want).Fetches(2)
			s.Get("/strict").Status(http.StatusServiceUnavailable).Fetches(2)
		})
	}
}
