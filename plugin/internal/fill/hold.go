package fill

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// Unbudgeted is how much of its body a client may hold in memory without counting towards any budget.
const Unbudgeted = narrowWindow

// With every budget used, a body is dropped when its client takes nothing for this long.
const graceTime = 2 * time.Second

// Held is a body that was made for one client, kept under the same budgets as the windows of fills.
type Held struct {
	parked int64
	spill  *spill
	exceed bool // it has found no room in either

	mu     sync.Mutex
	parts  [][]byte
	lost   bool
	timer  *host.Timer
	buffer []byte
}

// Hold takes over a body. unshared counts the bytes that it alone keeps alive. OpenHeld must follow.
func Hold(parts [][]byte, unshared int64) *Held {
	if unshared <= Unbudgeted {
		return &Held{parts: parts}
	}
	if atomic.AddInt64(parked, unshared) <= maxParked {
		return &Held{parts: parts, parked: unshared}
	}
	atomic.AddInt64(parked, -unshared)
	if s := spillParts(parts); s != nil {
		return &Held{spill: s}
	}
	return &Held{parts: parts, exceed: true}
}

// OpenHeld is for after the functions that made the body have returned: under the interpreter, a func
// literal keeps alive the variables of all its callers.
func OpenHeld(h *Held) *Stream {
	if h.spill != nil {
		return streamOf(h.spill)
	}
	if h.exceed {
		h.buffer = make([]byte, blockSize)
		h.timer = host.After(graceTime, func() { lose(h) })
	}
	return &Stream{Next: func() ([]byte, error) { return nextHeld(h) }, Close: func() { closeHeld(h) }}
}

func nextHeld(h *Held) ([]byte, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.lost {
		return nil, ErrBehind
	}
	if len(h.parts) == 0 {
		return nil, io.EOF
	}
	chunk := h.parts[0]
	if h.exceed {
		// A write that blocks must not keep the whole part alive.
		chunk = h.buffer[:copy(h.buffer, chunk)]
		h.timer.Reset(graceTime)
	}
	if h.parts[0] = h.parts[0][len(chunk):]; len(h.parts[0]) == 0 {
		h.parts = h.parts[1:]
	}
	return chunk, nil
}

func closeHeld(h *Held) {
	atomic.AddInt64(parked, -h.parked)
	if h.exceed {
		h.timer.Stop()
	}
}

func lose(h *Held) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lost = len(h.parts) > 0
	h.parts = nil
}

// spillParts returns nil if there is no room.
func spillParts(parts [][]byte) *spill {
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
	return s
}

func streamOf(s *spill) *Stream {
	source, buffer := io.NewSectionReader(s.file, 0, s.end), make([]byte, blockSize)
	next := func() ([]byte, error) {
		n, err := io.ReadAtLeast(source, buffer, 1)
		return buffer[:n], err
	}
	return &Stream{Next: next, Close: func() { s.close() }}
}
