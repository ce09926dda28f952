package storage

import (
	"bytes"
	"compress/gzip"
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// Writer stores one response at every level that takes it: Begin, write to the buffer, then Commit.
// A buffer that breaks stores nothing.
type Writer struct {
	Meta   *wire.Entry
	Header http.Header
	Spec   *request.Spec
	Fence  *lease.Fence
	Claim  string
	Buffer *fill.Buffer

	Memory      bool   // the body may stay in the memory tier
	Disk        string // as in a rule
	MaxVariants int

	cache   *Cache
	upload  *upload       // nil without a disk
	pending *memory.Entry // nil unless Pending has been called
}

// HasDisk reports whether the response goes to the agent.
func HasDisk(w *Writer) bool {
	return w.Disk != config.DiskOff && w.Fence.Agent != nil
}

// Begin starts the upload, which uses up the claim.
func Begin(c *Cache, w *Writer) {
	w.cache = c
	if !HasDisk(w) {
		c.ReleaseLater(w.Fence, w.Claim, true)
		return
	}
	head := &wire.PutHead{
		Entry: withHeaders(w.Meta, w.Header), Fence: lease.OnWire(w.Fence), Claim: w.Claim,
		Size: w.Buffer.Expected, MaxVariants: int32(w.MaxVariants),
	}
	w.upload = startUpload(c, w.Fence, head, w.Buffer)
}

// Entry returns a new entry for the response, with these bodies.
func (w *Writer) Entry(bodies []*wire.Body) *memory.Entry {
	meta := *w.Meta
	meta.Bodies = bodies
	return memory.NewEntry(&meta, w.Header, w.Spec)
}

// Pending returns the entry for those who read the body while it comes. Meta and Header are final from then on.
func Pending(w *Writer) *memory.Entry {
	w.pending = w.Entry([]*wire.Body{{Size: w.Buffer.Expected}})
	return w.pending
}

func finished(w *Writer, bodies []*wire.Body) *memory.Entry {
	if w.pending == nil {
		return w.Entry(bodies)
	}
	return memory.Sibling(w.pending, bodies)
}

// Commit stores a sealed buffer. It waits for a slow agent no longer than the agent's timeout, and
// then leaves it to finish in the background.
func Commit(w *Writer) {
	var data []byte
	if w.Memory {
		data = fill.Bytes(w.Buffer)
	}
	if w.upload == nil {
		w.admitUnbacked(data)
		return
	}
	hurry(w.upload, data)
	if w.Disk != config.DiskSync && host.Within(w.upload.done, w.cache.Link.Timeout) {
		admitUploaded(w, data)
	} else {
		commitLater(w, data)
	}
}

func commitLater(w *Writer, data []byte) {
	w.admitUnbacked(data)
	host.Go(func() {
		w.upload.done.Wait(context.Background())
		admitUploaded(w, data)
	})
}

// Abandon waits for the agent to learn that the buffer has broken, so that a client's retry is not
// sent to follow the dead fill.
func (w *Writer) Abandon() {
	if w.upload != nil {
		hurry(w.upload, nil)
		host.Within(w.upload.done, w.cache.Link.Timeout)
	}
}

func admitUploaded(w *Writer, data []byte) {
	if w.upload.stored == nil {
		if w.upload.refusal != reason.Purged {
			w.admitUnbacked(data)
		}
		return
	}
	body := *w.upload.stored
	body.Data = data
	entry := finished(w, []*wire.Body{&body})
	entry.Backed = true
	lease.Admit(w.cache.Link, w.Fence, w.cache.Tier, entry, w.Memory)
}

func (w *Writer) admitUnbacked(data []byte) {
	if data == nil {
		return
	}
	bodies := []*wire.Body{{Size: int64(len(data)), Data: data}}
	// With an upload the agent makes the compressed copies, or will once it has room again.
	if w.upload == nil && w.Meta.Compressible && len(data) >= memory.MinCompressed {
		if packed := gzipped(data); len(packed) < len(data) {
			bodies = append(bodies, &wire.Body{Encoding: "gzip", Size: int64(len(packed)), Data: packed})
		}
	}
	lease.Admit(w.cache.Link, w.Fence, w.cache.Tier, finished(w, bodies), true)
}

func gzipped(data []byte) []byte {
	packed := &bytes.Buffer{}
	packer := gzip.NewWriter(packed)
	_, _ = packer.Write(data)
	_ = packer.Close()
	return append([]byte(nil), packed.Bytes()...)
}
