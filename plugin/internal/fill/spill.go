package fill

import (
	"os"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// The spills of a Traefik take this much of the temporary folder.
const maxSpilled = 256 << 20

var spilled = new(int64)

// spill is a nameless file with the blocks that have left the window ahead of a slow reader.
type spill struct {
	file       *os.File
	start, end int64 // in the body; blocks that nobody needed are holes
	bytes      int64
}

// spillFirstBlock needs the buffer's lock.
func spillFirstBlock(b *Buffer) bool {
	if b.spill == nil {
		b.spill = newSpill(b.base)
	}
	return b.spill != nil && b.spill.write(b.blocks[0], b.base)
}

func (s *spill) write(data []byte, offset int64) bool {
	size := int64(len(data))
	s.bytes += size
	if atomic.AddInt64(spilled, size) > maxSpilled {
		return false
	}
	if _, err := s.file.WriteAt(data, offset-s.start); err != nil {
		return false
	}
	s.end = offset + size
	return true
}

func newSpill(start int64) *spill {
	file, err := os.CreateTemp("", "lscache-")
	if err != nil {
		host.Debugf("no temporary file for a slow client: %v", err)
		return nil
	}
	_ = os.Remove(file.Name())
	return &spill{file: file, start: start, end: start}
}

func (s *spill) close() {
	_ = s.file.Close()
	atomic.AddInt64(spilled, -s.bytes)
}

// fromSpill returns no chunk and no error if the reader's next bytes are not there.
func (r *reader) fromSpill() ([]byte, error) {
	b := r.buffer
	b.mu.Lock()
	s, offset := b.spill, r.at.offset
	there := s != nil && offset >= s.start && offset >= r.at.joined && offset < s.end
	b.mu.Unlock()
	if !there {
		return nil, nil
	}
	if r.block == nil {
		r.block = make([]byte, blockSize)
	}
	chunk := r.block[:smaller(blockSize-offset%blockSize, r.at.end-offset)]
	if _, err := s.file.ReadAt(chunk, offset-s.start); err != nil {
		return nil, ErrBehind
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	r.at.offset += int64(len(chunk))
	tidy(b)
	b.changed.Broadcast()
	return chunk, nil
}
