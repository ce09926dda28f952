package watch

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	markerSuffix = ".lease"
	// The spare file becomes the marker of all the streams for which no file can be made.
	spareName    = "spare"
	unknownOwner = "unknown"
)

// markers is a folder with an empty file for each stream that may hold a lease, so that the next
// process knows whom to wait for. They are not flushed: a machine takes longer than a lease to boot.
type markers string

func digest(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:12])
}

func markerOwner(marker string) string {
	owner, _, _ := strings.Cut(marker, "-")
	return owner
}

func (m markers) list() ([]string, error) {
	files, err := os.ReadDir(string(m))
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("read the leases: %w", err)
	}
	var names []string
	for _, file := range files {
		if strings.HasSuffix(file.Name(), markerSuffix) {
			names = append(names, file.Name())
		}
	}
	return names, nil
}

// add returns "" for a stream that has no marker of its own.
func (m markers) add(owner string) (string, error) {
	marker := newMarker(owner)
	err := os.MkdirAll(string(m), 0o750)
	if err == nil {
		err = os.WriteFile(filepath.Join(string(m), marker), nil, 0o640)
	}
	if err == nil {
		m.keepSpare()
		return marker, nil
	}
	if m.markUnknown() {
		return "", nil
	}
	return "", fmt.Errorf("record a lease: %w", err)
}

// keepSpare ignores failure, since each marker that is added tries again.
func (m markers) keepSpare() {
	_ = os.MkdirAll(string(m), 0o750)
	_ = os.WriteFile(filepath.Join(string(m), spareName), nil, 0o640)
}

// markUnknown makes the next process wait for one lease. It only renames, which needs no free inode.
// The name is new each time, because a marker that was inherited is about to be removed.
func (m markers) markUnknown() bool {
	names, _ := m.list() // The spare may still do.
	names = slices.DeleteFunc(names, func(name string) bool { return markerOwner(name) != unknownOwner })
	return slices.ContainsFunc(append(names, spareName), func(name string) bool {
		return os.Rename(filepath.Join(string(m), name), filepath.Join(string(m), newMarker(unknownOwner))) == nil
	})
}

func newMarker(owner string) string { return owner + "-" + rand.Text()[:8] + markerSuffix }

// remove ignores failure: a marker that stays only makes the next process wait for one lease.
func (m markers) remove(marker string) {
	if marker != "" {
		_ = os.Remove(filepath.Join(string(m), marker))
	}
}

// relative names a marker from the store's folder, where a plugin can look for it.
func (m markers) relative(marker string) string {
	if marker == "" {
		return ""
	}
	return filepath.Base(string(m)) + "/" + marker
}
