package backup

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var texts = []string{"first", "", "\x00\xff"}

func sample(t testing.TB) []byte {
	var file bytes.Buffer
	w, err := NewWriter(&file)
	for _, text := range texts {
		err = errors.Join(err, w.Add(&pb.Value{Data: []byte(text)}))
	}
	if err = errors.Join(err, w.Finish()); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func read(file []byte) (got []string, err error) {
	err = Read(bytes.NewReader(file), func(value *pb.Value) error {
		got = append(got, string(value.Data))
		return nil
	})
	return got, err
}

func TestOnlyAWholeFileReads(t *testing.T) {
	file := sample(t)
	if got, err := read(file); err != nil || !slices.Equal(got, texts) {
		t.Fatalf("got %q, %v", got, err)
	}
	for length := range file {
		if got, err := read(file[:length]); err == nil {
			t.Errorf("%d of %d bytes read as %q", length, len(file), got)
		}
	}
}

// FuzzDamage changes one byte. The values come back as they were, or the damage is reported.
func FuzzDamage(f *testing.F) {
	whole := sample(f)
	for offset := range whole {
		f.Add(uint(offset), uint8(1)<<(offset%8))
	}
	f.Fuzz(func(t *testing.T, offset uint, flip uint8) {
		file := bytes.Clone(whole)
		file[offset%uint(len(file))] ^= flip
		if got, err := read(file); err == nil && !slices.Equal(got, texts) {
			t.Errorf("got %q", got)
		}
	})
}
