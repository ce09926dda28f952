package host

import "testing"

// A scenario has the other case.
func TestCompiledCodeSaysSo(t *testing.T) {
	if kind := BuildKind(); kind != "compiled" {
		t.Errorf("got %q", kind)
	}
}
