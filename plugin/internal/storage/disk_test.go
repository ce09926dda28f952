package storage

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math/rand"
	"os"
	"path/filepath"
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

// stored writes a body's file, with the byte at flip damaged unless flip is negative.
func stored(t *testing.T, data []byte, flip int) (*Disk, *memory.Body) {
	t.Helper()
	store, body := &Disk{Dir: t.TempDir()}, &memory.Body{Path: "body", Size: int64(len(data))}
	for at := 0; at < len(data); at += blockSize {
		block := data[at:]
		if len(block) > blockSize {
			block = block[:blockSize]
		}
		body.Checksums = binary.BigEndian.AppendUint32(body.Checksums, crc32.Checksum(block, castagnoli))
	}
	file := append([]byte{}, data...)
	if flip >= 0 {
		file[flip] ^= 1
	}
	if err := os.WriteFile(filepath.Join(store.Dir, body.Path), file, 0o600); err != nil {
		t.Fatal(err)
	}
	return store, body
}

func TestRangeFailsExactlyWhenOneOfItsBlocksIsDamaged(t *testing.T) {
	random := rand.New(rand.NewSource(1))
	data := make([]byte, 2*wholeSize+123)
	random.Read(data)
	const flip = 20*blockSize + 5
	store, body := stored(t, data, flip)
	for i := 0; i < 200; i++ {
		start := random.Intn(len(data))
		end := start + 1 + random.Intn(len(data)-start)
		reported := false
		s, _ := OpenDisk(store, "id", body, int64(start), int64(end-start), func(error) { reported = true })
		got, err := fill.ReadAll(s, -1, 1<<30)
		damaged := start/blockSize <= flip/blockSize && flip/blockSize <= (end-1)/blockSize
		if errors.Is(err, ErrDamaged) != damaged || reported != damaged || (!damaged && !bytes.Equal(got, data[start:end])) {
			t.Fatalf("bytes %d to %d: got %d and %v", start, end, len(got), err)
		}
	}
}

func TestRangeOfABodyPast4GiB(t *testing.T) {
	const start = 4<<30 + blockSize
	store, body := stored(t, nil, -1)
	file, err := os.OpenFile(filepath.Join(store.Dir, body.Path), os.O_WRONLY, 0)
	if err == nil {
		_, err = file.WriteAt([]byte("the end"), start) // the rest is a hole
	}
	if err != nil || file.Close() != nil {
		t.Fatal(err)
	}
	body.Size = start + 7
	body.Checksums = binary.BigEndian.AppendUint32(make([]byte, 4*start/blockSize), crc32.Checksum([]byte("the end"), castagnoli))
	s, _ := OpenDisk(store, "id", body, start+4, 3, func(error) {})
	if got, err := fill.ReadAll(s, 3, 3); string(got) != "end" {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestLargeBuffersAreRationed(t *testing.T) {
	var held []*[]byte
	total := 0
	for i := 0; i < maxLent/wholeSize+10; i++ {
		held = append(held, BufferFor(wholeSize))
		total += len(*held[i])
	}
	if total != maxLent+10*blockSize {
		t.Errorf("%d bytes are lent", total)
	}
	for _, buffer := range held {
		Recycle(buffer)
	}
	if *lent != 0 {
		t.Errorf("%d bytes are still counted", *lent)
	}
}
