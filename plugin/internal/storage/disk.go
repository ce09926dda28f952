package storage

import (
	"context"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
)

const (
	blockSize = 64 << 10 // each has a checksum
	chunkSize = 256 << 10
	// A part up to this size is read and checked whole before any of it is sent.
	wholeSize = 1 << 20
	// Once a response has begun there is no falling back, so the agent gets more time.
	patienceFactor = 10
)

// Linux's O_NONBLOCK. Package syscall is not among the interpreter's symbols.
var NonBlocking = map[string]int{"linux": 0x800}[runtime.GOOS]

// ErrDamaged means that stored bytes are missing or do not match their checksum.
var ErrDamaged = errors.New("the stored body is damaged")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Disk is where stored bodies are read from.
type Disk struct {
	Client  *agentclient.Client
	Dir     string // where the agent's folder is mounted; empty: it is not
	Timeout time.Duration
}

// blocks reads whole checksummed blocks and hands out the wanted part of them.
type blocks struct {
	store  *Disk
	id     string
	body   *memory.Body
	file   *os.File
	remote *remote
	failed func(cause error)

	buffer *[]byte

	at    int64 // the start of the next block to read
	stop  int64 // the end of the last
	start int64 // the wanted part
	end   int64
}

// OpenDisk returns a checked stream of part of a stored body. length must be positive.
// failed hears of any failure to read, also one that comes late in the stream.
func OpenDisk(s *Disk, id string, body *memory.Body, offset, length int64, failed func(cause error)) (*fill.Stream, error) {
	b, err := openBlocks(s, id, body, offset, length)
	if err != nil {
		failed(err)
		return nil, err
	}
	b.failed = failed
	return &fill.Stream{Next: func() ([]byte, error) { return nextBlocks(b) }, Close: func() { closeBlocks(b) }}, nil
}

func openBlocks(s *Disk, id string, body *memory.Body, offset, length int64) (*blocks, error) {
	b := &blocks{store: s, id: id, body: body, at: offset - offset%blockSize, start: offset, end: offset + length}
	b.stop = b.end + (blockSize-b.end%blockSize)%blockSize
	if b.stop > body.Size {
		b.stop = body.Size
	}
	if s.Dir != "" {
		b.file = openFile(s, body.Path)
	}
	if b.file == nil {
		if err := openRemote(b); err != nil {
			return nil, err
		}
	}
	b.buffer = BufferFor(b.stop - b.at)
	return b, nil
}

// openFile leaves it to the agent to say whether a missing file was evicted.
func openFile(s *Disk, path string) *os.File {
	if path == "" {
		return nil
	}
	// O_NONBLOCK means nothing for a file, but saves Go three system calls to find that out.
	file, err := os.OpenFile(s.Dir+"/"+path, os.O_RDONLY|NonBlocking, 0)
	if err != nil {
		complain(err)
	}
	return file
}

func complain(err error) {
	if !errors.Is(err, os.ErrNotExist) {
		host.Errorf("storeDir: %v; reading through the agent instead", err)
	}
}

func openRemote(b *blocks) error {
	r, err := dial(context.Background(), b.store.Client, b.id, b.body.Encoding, b.at, b.stop-b.at, b.store.Timeout)
	if err == nil {
		b.remote = r
	}
	return err
}

// readRemote asks once more for a chunk that breaks off. Not for the first: that request can still become a miss.
func readRemote(b *blocks, chunk []byte) error {
	begun := b.remote.begun
	err := b.remote.readFull(chunk)
	if err == nil || !begun {
		return err
	}
	b.remote.close()
	if err = agentclient.AwaitAgent(context.Background(), func() error { return openRemote(b) }); err != nil {
		return err
	}
	return b.remote.readFull(chunk)
}

func nextBlocks(b *blocks) ([]byte, error) {
	if b.at >= b.stop {
		return nil, io.EOF
	}
	chunk := *b.buffer
	if int64(len(chunk)) > b.stop-b.at {
		chunk = chunk[:b.stop-b.at]
	}
	if err := readBlocks(b, chunk); err != nil {
		b.failed(err)
		return nil, err
	}
	from := b.at
	b.at += int64(len(chunk))
	if b.at > b.end {
		chunk = chunk[:b.end-from]
	}
	if from < b.start {
		chunk = chunk[b.start-from:]
	}
	return chunk, nil
}

func readBlocks(b *blocks, chunk []byte) error {
	if b.file == nil {
		if err := readRemote(b, chunk); err != nil {
			return err
		}
	} else if n, _ := b.file.ReadAt(chunk, b.body.Offset+b.at); n < len(chunk) {
		return ErrDamaged
	}
	return Verify(chunk, b.body.Checksums, int(b.at/blockSize))
}

func Verify(chunk, checksums []byte, index int) error {
	for len(chunk) > 0 {
		block := chunk
		if len(block) > blockSize {
			block = block[:blockSize]
		}
		if len(checksums) < 4*index+4 || crc32.Checksum(block, castagnoli) != binary.BigEndian.Uint32(checksums[4*index:]) {
			return ErrDamaged
		}
		chunk = chunk[len(block):]
		index++
	}
	return nil
}

func closeBlocks(b *blocks) {
	if b.file != nil {
		_ = b.file.Close()
	} else {
		b.remote.close()
	}
	Recycle(b.buffer)
}
