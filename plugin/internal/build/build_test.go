package build

import "testing"

// A scenario has the other case.
func TestCompiledCodeSaysSo(t *testing.T) {
	if kind := Kind(); kind != "compiled" {
		t.Errorf("got %q", kind)
	}
}
