package spelling

import (
	"strings"
	"testing"
)

func TestNearest(t *testing.T) {
	keys := []string{"agent", "agentToken", "memory", "memoryEntries", "minAge", "maxAge", "site", "purgeAllowed"}
	for word, want := range map[string]string{
		"memroy": "memory", "MAX_AEG": "maxAge", "minag": "minAge", "token": "agentToken", "purge": "purgeAllowed",
		"memorySize": "memory", "sites": "site", "agent" + strings.Repeat("x", 1<<20): "agent",
	} {
		if got := Nearest(word, keys); got != want {
			t.Errorf("Nearest(%.20q) = %q, want %q", word, got, want)
		}
	}
}
