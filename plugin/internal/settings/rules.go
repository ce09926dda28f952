package settings

import (
	"strings"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/units"
)

// ParseTTL reads a rule's ttl: "auto", "0" for no expiry, or a duration.
func ParseTTL(text string) (time.Duration, error) {
	if strings.EqualFold(strings.TrimSpace(text), "auto") {
		return TTLAuto, nil
	}
	return units.ParseDuration(text)
}
