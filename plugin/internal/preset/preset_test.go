package preset_test

import (
	"testing"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/preset"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
)

func TestEveryPresetIsValid(t *testing.T) {
	for _, name := range preset.Names() {
		s, err := settings.Resolve(map[string]interface{}{"preset": name})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if s.MaxAge != 7*24*time.Hour || s.IgnoreVary["Cookie"] == (name == "mediawiki" || name == "shopware" || name == "symfony") {
			t.Errorf("%s gives maxAge %v and ignoreVary %v", name, s.MaxAge, s.IgnoreVary)
		}
	}
}

func TestLookupReturnsACopy(t *testing.T) {
	delete(preset.Lookup("wordpress"), "maxAge")
	if preset.Lookup("wordpress")["maxAge"] == nil {
		t.Error("a change to one result reached the next")
	}
}
