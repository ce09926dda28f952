package main

import (
	"os"
	"path/filepath"
	"testing"
)

const root = "../../.."

func TestTheReferenceIsUpToDate(t *testing.T) {
	for name := range generated {
		written, err := os.ReadFile(filepath.Join(root, folder, name))
		if err != nil || string(written) != render(name) {
			t.Errorf("%s/%s is out of date: run make reference", folder, name)
		}
	}
}

func TestTextStaysInItsCell(t *testing.T) {
	for text, want := range map[string]string{
		"a | b\nc":                `a \| b c`,
		"<1000 or * but `<a> *`":  "&lt;1000 or \\* but `<a> *`",
		code("Path(`*`) || !A()"): "`` Path(`*`) \\|\\| !A() ``",
	} {
		if got := escapeCell(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}
