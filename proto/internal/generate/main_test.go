package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
)

func TestCheckedInOutputIsCurrent(t *testing.T) {
	const root = "../../.."
	files, err := generate(t.Context(), root)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range files {
		if got, err := os.ReadFile(filepath.Join(root, name)); err != nil || !bytes.Equal(got, want) {
			t.Errorf(`%s is out of date: run "make proto"`, name)
		}
	}
	for _, pattern := range []string{wireDir + "/*.gen*.go", "proto/lscache/v1/*.pb.go"} {
		paths, _ := filepath.Glob(filepath.Join(root, pattern))
		if len(paths) == 0 {
			t.Errorf("no file matches %s", pattern)
		}
		for _, path := range paths {
			if name, _ := filepath.Rel(root, path); files[name] == nil {
				t.Errorf("%s is no longer generated: delete it", name)
			}
		}
	}
}
