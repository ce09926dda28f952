package pin

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

func TestStalledReadersOfDeletedFilesGoFirst(t *testing.T) {
	table, dir := NewTable(250), t.TempDir()
	var cut []string
	hold := func(name string) *Reader {
		path := filepath.Join(dir, name)
		writeErr := os.WriteFile(path, make([]byte, 100), 0o600)
		file, err := os.Open(path)
		if err = errors.Join(writeErr, err); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = file.Close() })
		return table.Hold(file, func() { cut = append(cut, name) })
	}
	hold("stored")
	slow := hold("slow")
	hold("stalled")
	hold("shared")
	hold("shared")
	hold("finished").Release()
	slow.Moved()
	for _, name := range []string{"slow", "stalled", "shared", "finished"} {
		if err := os.Remove(filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	if !table.Enforce() || table.Enforce() || !slices.Equal(cut, []string{"stalled"}) {
		t.Errorf("cut off %q", cut)
	}
}
