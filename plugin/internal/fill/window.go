package fill

import (
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// This file moves the window. All of it but losePatience runs under the buffer's lock.

const (
	// Slow readers hold up a faster one for no longer than this in all.
	patience = 500 * time.Millisecond
	longWait = 5 * time.Second
	// Windows that wait for nothing but a client take this much of a Traefik. Further ones are narrowed.
	maxParked    = 32 << 20
	narrowWindow = 2 * blockSize
)

var parked = new(int64)

func slide(b *Buffer) {
	var since time.Time
	for !b.broken {
		if !b.spooling && !b.outgrown {
			announceOutgrown(b)
		}
		if b.size-b.base <= b.window {
			break
		}
		if mayMoveOn(b) {
			dropFirstBlock(b)
			continue
		}
		if !b.spooling && since.IsZero() {
			since = time.Now()
		}
		awaitRoom(b)
		b.heldUp = b.heldUp || (!since.IsZero() && time.Since(since) > longWait)
	}
	if b.parked > 0 {
		unpark(b)
	}
}

func announceOutgrown(b *Buffer) {
	b.outgrown = true
	if b.OnOutgrown != nil {
		b.mu.Unlock()
		defer b.mu.Lock()
		b.OnOutgrown()
	}
}

func mayMoveOn(b *Buffer) bool {
	if b.spooling {
		return b.base+blockSize <= b.spooled
	}
	for _, p := range b.readers {
		if needsFirstBlock(b, p) {
			return b.impatient && b.starved
		}
	}
	return true
}

func needsFirstBlock(b *Buffer, p *position) bool {
	return !p.cut && p.offset < b.base+blockSize && p.offset < p.end && p.end > b.base
}

func awaitRoom(b *Buffer) {
	if b.spooling {
		b.changed.Wait()
		return
	}
	if b.starved && !b.contended {
		b.contended = true
		host.After(patience, func() { losePatience(b) })
	}
	if b.parked > 0 || b.window == narrowWindow || park(b) {
		b.changed.Wait()
	}
}

func losePatience(b *Buffer) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.impatient = true
	b.changed.Broadcast()
}

// park counts the window towards maxParked, or else narrows it and reports false.
func park(b *Buffer) bool {
	held := b.size - b.base
	if atomic.AddInt64(parked, held) <= maxParked {
		b.parked += held
		return true
	}
	atomic.AddInt64(parked, -held)
	b.window = narrowWindow
	// A disk that is slow may still be owed some blocks.
	for b.size-b.base > narrowWindow && (!b.spooling || mayMoveOn(b)) {
		dropFirstBlock(b)
	}
	return false
}

func unpark(b *Buffer) {
	atomic.AddInt64(parked, -b.parked)
	b.parked = 0
}

// dropFirstBlock leaves the readers that need it to the agent or the spill. Failing both, they are cut.
func dropFirstBlock(b *Buffer) {
	atAgent := b.spooling || (b.sealed && b.spooled == b.size)
	saved := false
	for _, p := range b.readers {
		if !needsFirstBlock(b, p) {
			continue
		}
		if !atAgent {
			saved = saved || spillFirstBlock(b)
			p.cut = !saved
		} else if p.pin == nil {
			pinAtAgent(b, p)
		}
	}
	b.blocks[0] = nil
	b.blocks = b.blocks[1:]
	b.base += blockSize
	if b.spill != nil {
		tidy(b)
	}
}

// tidy gives back what no reader needs any more.
func tidy(b *Buffer) {
	if len(b.readers) == 0 && b.parked > 0 {
		unpark(b)
	}
	if b.spill == nil {
		return
	}
	for _, p := range b.readers {
		if !p.cut && p.offset < b.spill.end {
			return
		}
	}
	b.spill.close()
	b.spill = nil
}
