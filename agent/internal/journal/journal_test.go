package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"testing"
)

var payloads = []string{"first", "", "a purge", "unflushed", "also unflushed"}

// sample returns a journal whose first three records are flushed, and the length of that part.
func sample(t testing.TB) (data []byte, mark int) {
	path := filepath.Join(t.TempDir(), "journal")
	j, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	for i, payload := range payloads {
		if _, err = j.Append(Frame(nil, byte(i), []byte(payload))); err == nil && i == 2 {
			mark, err = int(j.Size()), j.Sync(j.Size())
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err = os.ReadFile(path)
	if err = errors.Join(err, j.Close()); err != nil {
		t.Fatal(err)
	}
	return data, mark
}

// reopen also checks that what opens can be appended to, and then opens with the same records.
func reopen(t testing.TB, path string, data []byte) ([]string, error) {
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	var seen []string
	collect := func(r Record) error { seen = append(seen, string(r.Payload)); return nil }
	j, err := Open(path, collect)
	if err != nil {
		return nil, err
	}
	first := seen
	_, err = j.Append(Frame(nil, 1, []byte("later")))
	if err = errors.Join(err, j.Close()); err != nil {
		t.Fatal(err)
	}
	seen = nil
	if j, err = Open(path, collect); err != nil || !slices.Equal(seen, append(slices.Clone(first), "later")) {
		t.Fatalf("after an append: %q, %v; before it: %q", seen, err, first)
	}
	return first, j.Close()
}

func TestDamageIsReportedExactlyWhereItMatters(t *testing.T) {
	data, mark := sample(t)
	path := filepath.Join(t.TempDir(), "journal")
	for at := range data {
		flipped := bytes.Clone(data)
		flipped[at] ^= 1 << (at % 8)
		for _, damaged := range [][]byte{flipped, data[:at]} {
			seen, err := reopen(t, path, damaged)
			if at < mark && !errors.Is(err, ErrDamaged) {
				t.Fatalf("damage at %d, before the mark: %q, %v", at, seen, err)
			}
			if at >= mark && (err != nil || len(seen) < 3 || len(seen) == len(payloads) || !slices.Equal(seen, payloads[:len(seen)])) {
				t.Fatalf("damage at %d, past the mark: %q, %v", at, seen, err)
			}
		}
	}
	if seen, err := reopen(t, path, append(data, make([]byte, 4096)...)); err != nil || !slices.Equal(seen, payloads) {
		t.Fatalf("with zeros at the end: %q, %v", seen, err)
	}
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	data, _ := sample(t)
	binary.BigEndian.PutUint32(data[8:], Version+1)
	binary.BigEndian.PutUint32(data[20:], crc32.Checksum(data[:20], castagnoli))
	path := filepath.Join(t.TempDir(), "journal")
	if _, err := reopen(t, path, data); !errors.Is(err, ErrNewer) {
		t.Fatalf("got %v", err)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(after, data) {
		t.Fatal("the file was changed")
	}
}

func FuzzOpen(f *testing.F) {
	data, mark := sample(f)
	f.Add(data)
	f.Add(data[:mark])
	path := filepath.Join(f.TempDir(), "journal")
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := reopen(t, path, data); err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrNewer) {
			t.Fatal(err)
		}
	})
}

func TestPowerFailureDuringAFlushIsNoDamage(t *testing.T) {
	var headerOnly []byte
	original := flush
	t.Cleanup(func() { flush = original })
	flush = func(file *os.File) error {
		// The disk has taken the header's block, and none of the records.
		headerOnly = make([]byte, headerSize)
		_, err := file.ReadAt(headerOnly, 0)
		return err
	}
	sample(t)
	flush = original
	if _, err := reopen(t, filepath.Join(t.TempDir(), "journal"), headerOnly); err != nil {
		t.Fatal(err)
	}
}
