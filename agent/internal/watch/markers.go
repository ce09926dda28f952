package watch

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
)

const markerSuffix = ".lease"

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

func (m markers) add(owner string) (string, error) {
	marker := owner + "-" + rand.Text()[:8] + markerSuffix
	err := os.MkdirAll(string(m), 0o750)
	if err == nil {
		err = os.WriteFile(filepath.Join(string(m), marker), nil, 0o640)
	}
	if err != nil {
		return "", fmt.Errorf("record a lease: %w", err)
	}
	return marker, nil
}

// remove ignores failure: a marker that stays only makes the next process wait for one lease.
func (m markers) remove(marker string) { _ = os.Remove(filepath.Join(string(m), marker)) }
