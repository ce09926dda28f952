package httpx

import (
	"math/rand"
	"net/http"
	"strings"
	"testing"
)

func TestAliases(t *testing.T) {
	for name, want := range map[string]string{"X_host": "X-Host", "X.Original_URL": "X-Original-Url", "X-Host": "X-Host"} {
		if got := HeaderAlias(name); got != want {
			t.Errorf("HeaderAlias(%q) = %q, want %q", name, got, want)
		}
	}
	for name, want := range map[string]string{
		"a.b": "a_b", "a%2Eb": "a_b", "a+b": "a_b", " a_b": "a_b", "a_b[]": "a_b", "a_b[x][y]": "a_b", "a[b": "a_b", "a_b%00c": "a_b", "a%": "a%",
	} {
		if got := VariableAlias(name); got != want {
			t.Errorf("VariableAlias(%q) = %q, want %q", name, got, want)
		}
	}
}

func checkAliases(t *testing.T, name string) {
	t.Helper()
	name = http.CanonicalHeaderKey(name)
	if alias := HeaderAlias(name); HeaderAlias(alias) != alias || strings.ContainsAny(alias, "_.") {
		t.Errorf("HeaderAlias(%q) = %q, which has another alias", name, alias)
	}
	if alias := VariableAlias(name); strings.ContainsAny(alias, ". [") || len(alias) > len(name) {
		t.Errorf("VariableAlias(%q) = %q, which PHP would change again", name, alias)
	}
}

func TestAliasesAreFinal(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	parts := []string{"a", "B", "-", "_", ".", " ", "+", "[", "]", "%2E", "%5B", "%00", "%", "\xff"}
	for round := 0; round < 2000; round++ {
		name := ""
		for n := random.Intn(7); n > 0; n-- {
			name += parts[random.Intn(len(parts))]
		}
		checkAliases(t, name)
	}
}

func FuzzAliases(f *testing.F) {
	f.Add("X_Original.URL")
	f.Add("a%2Eb[c]")
	f.Fuzz(checkAliases)
}
