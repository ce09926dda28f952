// Package upload lets readers follow a body while it is being put, and for a while afterwards.
package upload

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxSpill      = 2 << 20
	maxTotalSpill = 32 << 20
)

// ErrFailed means that the body ends before it is complete.
var ErrFailed = errors.New("the body's writer failed")

// Upload is one body on its way into the store.
type Upload struct {
	// Head never changes.
	Head *pb.PutHead
	// Purged is set when a purge forbids storing the entry. The body goes on, for those who read it.
	Purged atomic.Bool
	// Broken is set when the writer says that its backend has broken off.
	Broken atomic.Bool

	file     *os.File
	users    atomic.Int32 // the file closes with the last
	registry *Registry
	stranded int64 // the size of the file once the store has refused more; guarded by the registry's mutex

	mu        sync.Mutex
	written   int64
	spill     []byte // the last of the written bytes, which the disk did not take
	writtenAt time.Time
	end       error         // nil while it grows, then io.EOF or ErrFailed
	grown     chan struct{} // nil while nobody waits
}

// Grow announces that the file has reached a size.
func (u *Upload) Grow(size int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.written, u.writtenAt = size, time.Now()
	u.wake()
}

// Spill continues the body in memory, so that a failing disk does not cut off its readers.
// It reports false if there is no room.
func (u *Upload) Spill(data []byte) bool {
	if !u.registry.strand(u) {
		return false
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	size := int64(len(data))
	if int64(len(u.spill))+max(size, u.Head.Size-u.written) > maxSpill {
		return false
	}
	if u.registry.spilled.Add(size) > maxTotalSpill {
		u.registry.spilled.Add(-size)
		return false
	}
	u.spill = append(u.spill, data...)
	u.written, u.writtenAt = u.written+size, time.Now()
	u.wake()
	return true
}

func (u *Upload) onDisk() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.written - int64(len(u.spill))
}

// File is the body's file, which stays open until Release.
func (u *Upload) File() *os.File { return u.file }

// Written is the number of bytes that can be read.
func (u *Upload) Written() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.written
}

func (u *Upload) finish(end error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.end = end
	u.wake()
}

func (u *Upload) wake() {
	if u.grown != nil {
		close(u.grown)
		u.grown = nil
	}
}

// Idle is the time since the last write.
func (u *Upload) Idle() time.Duration {
	u.mu.Lock()
	defer u.mu.Unlock()
	return time.Since(u.writtenAt)
}

// Size is the length of the whole body, or -1 if that is not known.
func (u *Upload) Size() int64 {
	u.mu.Lock()
	defer u.mu.Unlock()
	if errors.Is(u.end, io.EOF) {
		return u.written
	}
	return u.Head.Size
}

// Next waits for bytes past an offset and returns those that are there. When none will come, the
// error is io.EOF if the body is complete.
func (u *Upload) Next(ctx context.Context, offset int64) (*io.SectionReader, error) {
	for {
		u.mu.Lock()
		written, spill, end := u.written, u.spill, u.end
		if written <= offset && end == nil && u.grown == nil {
			u.grown = make(chan struct{})
		}
		grown := u.grown
		u.mu.Unlock()
		if onDisk := written - int64(len(spill)); offset < onDisk {
			return io.NewSectionReader(u.file, offset, onDisk-offset), nil
		} else if offset < written {
			return io.NewSectionReader(bytes.NewReader(spill), offset-onDisk, written-offset), nil
		}
		if end != nil {
			return nil, end
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Release ends one use of the upload.
func (u *Upload) Release() {
	if u.users.Add(-1) == 0 {
		_ = u.file.Close()
		u.registry.spilled.Add(-int64(len(u.spill)))
	}
}
