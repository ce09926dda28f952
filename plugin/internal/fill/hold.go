package fill

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/stream"
)

// Unbudgeted is how much of its body a client may hold in memory without counting towards any budget.
const Unbudgeted = narrowWindow

// With every budget used, a body is dropped when its client takes nothing for this long.
const graceTime = 2 * time.Second

// held is a body that was made for one client.
type held struct {
	mu     sync.Mutex
	parts  [][]byte
	lost   bool
	timer  *time.Timer // nil while the body has a budget
	buffer []byte
}

// Hold keeps a body for a client that may be slow, under the same budgets as the windows of fills. own is
// how many of its bytes are shared with nobody. The caller must keep no reference to the parts.
func Hold(parts [][]byte, own int64) *stream.Stream {
	h := &held{parts: parts}
	next := func() ([]byte, error) { return nextHeld(h) }
	if atomic.AddInt64(parked, own) <= maxParked {
		return &stream.Stream{Next: next, Close: func() { atomic.AddInt64(parked, -own) }}
	}
	atomic.AddInt64(parked, -own)
	if file := spillParts(parts); file != nil {
		h.parts = nil
		return file
	}
	h.buffer = make([]byte, blockSize)
	h.timer = spawn.After(graceTime, func() { lose(h) })
	return &stream.Stream{Next: next, Close: func() { h.timer.Stop() }}
}

func nextHeld(h *held) ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lost {
		return nil, ErrBehind
	}
	if len(h.parts) == 0 {
		return nil, io.EOF
	}
	chunk := h.parts[0]
	if h.timer != nil {
		// A write that blocks must not keep the whole part alive.
		chunk = h.buffer[:copy(h.buffer, chunk)]
		h.timer.Reset(graceTime)
	}
	if h.parts[0] = h.parts[0][len(chunk):]; len(h.parts[0]) == 0 {
		h.parts = h.parts[1:]
	}
	return chunk, nil
}

func lose(h *held) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lost = len(h.parts) > 0
	// The interpreter's frames may outlive their calls, and still have the slice.
	for i := range h.parts {
		h.parts[i] = nil
	}
}

// spillParts returns nil if there is no room. Otherwise it empties the slice.
func spillParts(parts [][]byte) *stream.Stream {
	s := newSpill(0)
	if s == nil {
		return nil
	}
	for _, part := range parts {
		if !s.write(part, s.end) {
			s.close()
			return nil
		}
	}
	for i := range parts {
		parts[i] = nil
	}
	return streamOf(s)
}

func streamOf(s *spill) *stream.Stream {
	source, buffer := io.NewSectionReader(s.file, 0, s.end), make([]byte, blockSize)
	next := func() ([]byte, error) {
		n, err := io.ReadAtLeast(source, buffer, 1)
		return buffer[:n], err
	}
	return &stream.Stream{Next: next, Close: func() { s.close() }}
}
