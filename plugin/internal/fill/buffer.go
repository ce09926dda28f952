// Package fill carries one body from the backend to any number of readers, in bounded memory.
//
// The buffer keeps a window of the latest bytes. While the body is spooled to the agent, the window
// moves on as the agent takes it, and a reader that falls behind reads from the agent: no client paces
// the backend. Without a spool the window moves on with the fastest reader, and leaves to a file what
// the others still need.
package fill

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/agentclient"
)

const (
	blockSize = 64 << 10
	// Window is how much of a large body is in memory at once.
	Window = 1 << 20
)

var (
	// ErrBroken means that the backend did not send the whole body.
	ErrBroken = agentclient.ErrBroken
	// ErrBehind means that the wanted bytes have left the window and are nowhere else.
	ErrBehind = errors.New("the reader fell behind the fill")

	errSpoolEnded = errors.New("the spool has ended")
)

// Buffer is a body in the making. One goroutine writes it.
type Buffer struct {
	// Expected is the length that the body must have, or -1.
	Expected int64
	// OnIdle is called when the last reader leaves an unfinished body. Set it before any use.
	OnIdle func()
	// OnOutgrown is called by Write when Outgrown first holds, before it waits for any reader. Likewise.
	OnOutgrown func()
	// Lasting says that Bytes may be called after Release. Likewise.
	Lasting bool

	keep int64 // a body up to this size stays whole

	mu      sync.Mutex
	changed *sync.Cond
	blocks  [][]byte // all but the last are full; written bytes never change
	base    int64    // the offset of the first block
	size    int64
	readers []*position
	grewAt  time.Time

	window    int64
	starved   bool // a reader has all there is
	contended bool // such a reader has been held up by another
	impatient bool // that was long enough ago
	outgrown  bool
	heldUp    bool   // the backend has waited so long for a reader that it may have hung up
	parked    int64  // its share of maxParked
	spill     *spill // nil while no reader needs one

	spooling bool
	spooled  int64 // the agent has the bytes up to here
	reread   func(offset, length int64) (*Stream, error)

	sealed    bool // all bytes are in
	released  bool // readers may finish
	broken    bool
	abandoned bool // it had no reader when it broke
}

// NewBuffer returns an empty buffer.
func NewBuffer(expected, keep int64) *Buffer {
	b := &Buffer{Expected: expected, keep: keep, window: Window, grewAt: time.Now()}
	if expected > keep {
		b.keep = 0
	}
	b.changed = sync.NewCond(&b.mu)
	return b
}

// Write adds to the body. It blocks while the window is full, and fails once nobody can use the rest.
func Write(b *Buffer, data []byte) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	tooLong := b.Expected >= 0 && b.size+int64(len(data)) > b.Expected
	unwanted := b.size > b.keep && !b.spooling && !isRead(b)
	b.broken = b.broken || tooLong || unwanted
	for len(data) > 0 && !b.broken {
		data = data[addBytes(b, data):]
		b.changed.Broadcast()
		if b.size > b.keep {
			slide(b)
		}
	}
	b.grewAt = time.Now()
	if b.broken {
		b.changed.Broadcast()
		return ErrBroken
	}
	return nil
}

func isRead(b *Buffer) bool {
	for _, p := range b.readers {
		if !p.cut {
			return true
		}
	}
	return false
}

func addBytes(b *Buffer, data []byte) int {
	if b.size%blockSize == 0 {
		capacity := int64(blockSize)
		if b.Expected >= 0 && b.Expected-b.size < capacity {
			capacity = b.Expected - b.size
		}
		b.blocks = append(b.blocks, make([]byte, 0, capacity))
	}
	last := len(b.blocks) - 1
	if room := blockSize - len(b.blocks[last]); len(data) > room {
		data = data[:room]
	}
	b.blocks[last] = append(b.blocks[last], data...)
	b.size += int64(len(data))
	b.starved = false
	return len(data)
}

// Seal says that the backend has finished, and reports whether the body is whole. Readers are kept
// from its end until Release, so that a client which has had its response finds it stored.
func Seal(b *Buffer) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.broken = b.broken || (b.Expected >= 0 && b.size != b.Expected)
	b.sealed = !b.broken
	b.changed.Broadcast()
	return b.sealed
}

// Release lets readers finish a sealed body.
func Release(b *Buffer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.released = b.sealed
	if b.released && len(b.readers) > 0 && b.size-b.base > narrowWindow && !b.Lasting {
		park(b)
	}
	b.changed.Broadcast()
}

// Break ends an unsealed body. Its readers get what there is and then an error.
func (b *Buffer) Break() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.broken = !b.sealed
	b.abandoned = len(b.readers) == 0
	b.changed.Broadcast()
}

// Size returns the number of bytes written so far.
func (b *Buffer) Size() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.size
}

// Broken reports whether the body will never be whole.
func (b *Buffer) Broken() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.broken
}

// Abandoned reports whether the body broke without a reader in this Traefik, and so perhaps for lack of one.
func Abandoned(b *Buffer) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.abandoned
}

// Outgrown reports whether the body is too large to be kept here, with no spool to take it.
func Outgrown(b *Buffer) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return !b.spooling && !b.sealed && b.size > b.keep
}

// Bytes returns a sealed body that stayed whole, or nil.
func Bytes(b *Buffer) []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.sealed || b.size > b.keep || b.base > 0 {
		return nil
	}
	if len(b.blocks) == 1 && b.Expected >= 0 {
		return b.blocks[0]
	}
	data := make([]byte, 0, b.size)
	for _, block := range b.blocks {
		data = append(data, block...)
	}
	return data
}

// chunkAt returns written bytes from an offset within the window, up to end or the end of its block.
func chunkAt(b *Buffer, offset, end int64) []byte {
	chunk := b.blocks[(offset-b.base)/blockSize][offset%blockSize:]
	if int64(len(chunk)) > end-offset {
		return chunk[:end-offset]
	}
	return chunk
}

// StartSpool keeps each byte until Spooled has passed it. reread opens bytes that were spooled.
func (b *Buffer) StartSpool(reread func(offset, length int64) (*Stream, error)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spooling = true
	b.reread = reread
}

// Unspooled waits for the bytes at an offset. It returns io.EOF at the end of a sealed body.
func Unspooled(b *Buffer, offset int64) ([]byte, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for offset >= b.size && b.spooling && !b.sealed && !b.broken {
		b.changed.Wait()
	}
	switch {
	case b.broken:
		return nil, ErrBroken
	case !b.spooling:
		return nil, errSpoolEnded
	case offset >= b.size:
		return nil, io.EOF
	}
	return chunkAt(b, offset, b.size), nil
}

// Spooled records how much the agent has written.
func Spooled(b *Buffer, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if size > b.spooled {
		b.spooled = size
		b.changed.Broadcast()
	}
}

// EndSpool says that the agent takes no more.
func EndSpool(b *Buffer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.spooling = false
	b.changed.Broadcast()
}

func (b *Buffer) wake() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.changed.Broadcast()
}
