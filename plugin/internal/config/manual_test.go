package config

import (
	"os"
	"strings"
	"testing"
)

func TestTheManualHasEveryKey(t *testing.T) {
	manual := ""
	for _, page := range []string{"configuration.md", "rules.md"} {
		text, err := os.ReadFile("../../../docs/" + page)
		if err != nil {
			t.Fatal(err)
		}
		manual += string(text)
	}
	for kind, keys := range sectionKeys {
		for _, key := range keys {
			name := join(kind, key)
			if kind == "rules" || kind == "varyValues" || kind == backendHeadersKey {
				name = key
			}
			if !strings.Contains(manual, "`"+name+"`") && !strings.Contains(manual, "`"+name+".") {
				t.Errorf("the manual lacks %s", name)
			}
		}
	}
}
