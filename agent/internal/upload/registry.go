package upload

import (
	"errors"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

const (
	maxRunning   = 4096
	maxLingering = 128
	lingerTime   = time.Minute
	// A smaller body fits in any reader's buffer, so nobody is still catching up with it.
	minStoredLinger = 64 << 10
)

var (
	// ErrTooMany refuses an upload past the limit.
	ErrTooMany = errors.New("too many bodies are being put")
	// ErrDuplicate refuses an upload whose id is in use.
	ErrDuplicate = errors.New("an entry with this id is being put")
)

// Outcome is how an upload ended.
type Outcome int

// A Complete body was not stored, but is whole.
const (
	Failed Outcome = iota
	Complete
	Stored
)

// Registry holds the running uploads, and the finished ones that linger: their open files keep the
// bytes for slow readers, even if the entry was not stored or is purged at once.
type Registry struct {
	maxLingerBytes int64
	spilled        atomic.Int64

	mu          sync.Mutex
	byID        map[string]*Upload
	byKey       map[string][]*Upload // running, the latest last
	running     int
	lingering   []lingerer // the oldest first
	lingerBytes int64
	stranded    int64 // the disk space of running uploads that the store has refused
}

type lingerer struct {
	*Upload
	stored bool
	timer  *time.Timer
}

// NewRegistry returns a registry that holds at most the given disk space beyond what the store counts:
// that of lingering bodies, and of running ones that the store has refused.
func NewRegistry(maxLingerBytes int64) *Registry {
	return &Registry{maxLingerBytes: maxLingerBytes, byID: map[string]*Upload{}, byKey: map[string][]*Upload{}}
}

// Start registers an upload, which then owns the file. The caller must call Finish.
func (r *Registry) Start(head *pb.PutHead, open func() *os.File) (*Upload, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if earlier := r.byID[head.Entry.Id]; earlier != nil && !r.drop(func(l lingerer) bool { return l.Upload == earlier }) {
		return nil, ErrDuplicate
	}
	if r.running >= maxRunning {
		return nil, ErrTooMany
	}
	u := &Upload{Head: head, file: open(), registry: r, writtenAt: time.Now()}
	u.users.Store(1)
	key := head.Entry.Subject.Key
	r.byID[head.Entry.Id], r.byKey[key] = u, append(r.byKey[key], u)
	r.running++
	return u, nil
}

// Finish ends an upload.
func (r *Registry) Finish(u *Upload, outcome Outcome) {
	if outcome == Failed {
		u.finish(ErrFailed)
	} else {
		u.finish(io.EOF)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.running--
	r.stranded -= u.stranded
	key := u.Head.Entry.Subject.Key
	if r.byKey[key] = slices.DeleteFunc(r.byKey[key], func(other *Upload) bool { return other == u }); len(r.byKey[key]) == 0 {
		delete(r.byKey, key)
	}
	if outcome == Stored && u.written <= minStoredLinger || outcome == Failed && u.written == 0 {
		delete(r.byID, u.Head.Entry.Id)
		u.Release()
		return
	}
	r.linger(u, outcome == Stored)
}

func (r *Registry) linger(u *Upload, stored bool) {
	timer := time.AfterFunc(lingerTime, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.drop(func(l lingerer) bool { return l.Upload == u })
	})
	r.lingering = append(r.lingering, lingerer{Upload: u, stored: stored, timer: timer})
	r.lingerBytes += u.written
	// Half of the room for spills is kept for the running uploads.
	for r.spilled.Load() > maxTotalSpill/2 && r.drop(hasSpill) {
		continue
	}
	r.trim()
}

// strand takes over the disk space of a running upload that the store no longer counts. It reports
// false if there is no room for it.
func (r *Registry) strand(u *Upload) bool {
	size := u.onDisk()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.stranded-u.stranded+size > r.maxLingerBytes {
		return false
	}
	r.stranded += size - u.stranded
	u.stranded = size
	r.trim()
	return true
}

func (r *Registry) trim() {
	for len(r.lingering) > maxLingering || r.lingerBytes+r.stranded > r.maxLingerBytes {
		// A stored body is most likely still in the store, so it is the first to go.
		if !r.drop(isStored) {
			r.drop(always)
		}
	}
}

func isStored(l lingerer) bool { return l.stored }

func hasSpill(l lingerer) bool { return len(l.spill) > 0 }

func always(lingerer) bool { return true }

// drop releases the oldest lingering upload that fits, and reports whether there was one.
func (r *Registry) drop(fits func(lingerer) bool) bool {
	i := slices.IndexFunc(r.lingering, fits)
	if i < 0 {
		return false
	}
	l := r.lingering[i]
	r.lingering = slices.Delete(r.lingering, i, i+1)
	r.lingerBytes -= l.written
	delete(r.byID, l.Head.Entry.Id)
	l.timer.Stop()
	l.Release()
	return true
}

// Relieve lets go of the stored bodies, so that evicting them frees their disk space.
func (r *Registry) Relieve() { r.dropAll(isStored) }

// Close lets go of every lingering body.
func (r *Registry) Close() { r.dropAll(always) }

func (r *Registry) dropAll(fits func(lingerer) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for dropped := true; dropped; {
		dropped = r.drop(fits)
	}
}

// Open returns the upload with an id, which the caller must release, or nil.
func (r *Registry) Open(id string) *Upload {
	r.mu.Lock()
	defer r.mu.Unlock()
	u := r.byID[id]
	if u != nil {
		u.users.Add(1)
	}
	return u
}

// Of returns the running uploads of a key that may still be stored, the latest last.
func (r *Registry) Of(key string) []*Upload {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.byKey[key]), func(u *Upload) bool { return u.Purged.Load() })
}

// Running returns every running upload.
func (r *Registry) Running() []*Upload {
	r.mu.Lock()
	defer r.mu.Unlock()
	all := make([]*Upload, 0, r.running)
	for _, uploads := range r.byKey {
		all = append(all, uploads...)
	}
	return all
}
