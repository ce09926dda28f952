package config

import (
	"testing"
	"time"
)

func TestEveryPresetIsValid(t *testing.T) {
	for _, name := range PresetNames() {
		s, err := Resolve(map[string]interface{}{"preset": name})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if !s.Sharing.GuestsOnly || (s.MaxAge == 7*24*time.Hour) == (name == "web") || s.IgnoreVary["Cookie"] == (name == "web" || name == "mediawiki" || name == "shopware" || name == "symfony") {
			t.Errorf("%s gives maxAge %v and ignoreVary %v", name, s.MaxAge, s.IgnoreVary)
		}
	}
}

func TestPresetIsACopy(t *testing.T) {
	delete(presetNamed("wordpress"), "maxAge")
	if presetNamed("wordpress")["maxAge"] == nil {
		t.Error("a change to one result reached the next")
	}
}
