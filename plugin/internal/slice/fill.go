package slice

import (
	"context"
	"net/http"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/lease"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A slice is as fresh as its head, so its own lifetime only bounds how long an orphan takes up room.
const lifeMs = 30 * 24 * 60 * 60 * 1000

// filling fetches one slice, whether or not its client stays. For a seek into the slice it makes two
// requests at once: one from the seek on, which the client reads, and one for the bytes before.
type filling struct {
	object  *Object
	attempt *storage.Attempt
	head    *memory.Entry
	start   int64 // of the slice, in the object

	writer    *storage.Writer
	offer     *storage.Offer
	tailWhole chan bool
}

// startFill offers the slice to the attempt's flight, and starts the request for the bytes before the split.
// The caller has taken a slot of maxFills.
func startFill(o *Object, a *storage.Attempt, head *memory.Entry, index, split int64) *filling {
	slicing := head.Meta.Slicing
	f := &filling{object: o, attempt: a, head: head, start: index * slicing.SliceSize, tailWhole: make(chan bool, 1)}
	size := smaller(slicing.SliceSize, slicing.TotalSize-f.start)
	w := newWriter(f, index, fill.NewBuffer(size, size))
	f.offer = &storage.Offer{Entry: w.Entry([]*wire.Body{{Size: size}}), Buffer: w.Buffer, Split: split, Changed: host.NewEvent()}
	if split > 0 {
		f.offer.Tail = fill.NewBuffer(size-split, size)
		f.offer.Tail.Lasting = true
	}
	f.writer = w
	storage.Count(a.Cache, "fill", "", "", 0, nil)
	storage.Begin(a.Cache, w)
	storage.Share(a, f.offer)
	if split > 0 {
		host.Go(func() { fetchPrefix(f) })
	}
	return f
}

func newWriter(f *filling, index int64, buffer *fill.Buffer) *storage.Writer {
	now, subject := host.Now(), *f.head.Meta.Subject
	subject.Key = keyOf(f.object, f.head, index)
	w := &storage.Writer{
		Meta: &wire.Entry{
			ID: lease.NewID(), Subject: &subject, Status: http.StatusOK, Part: true, BornAt: now, FreshUntil: now + lifeMs, KeepUntil: now + lifeMs,
		},
		Fence: f.attempt.Fence, Claim: f.attempt.Claim, Buffer: buffer, Disk: config.DiskOn, MaxVariants: 1,
	}
	rule := request.RuleNamed(f.object.Request, subject.Rule)
	if rule != nil {
		w.Disk = rule.Disk
	}
	// One video would push every page out of memory, so slices go there only for want of a disk.
	w.Memory = (rule == nil || rule.Memory) && !storage.HasDisk(w)
	return w
}

// wanted returns the buffer for the bytes from the split on.
func wanted(f *filling) *fill.Buffer {
	if f.offer.Tail != nil {
		return f.offer.Tail
	}
	return f.offer.Buffer
}

func fetchWanted(f *filling) {
	whole := false
	defer func() { finishWanted(f, whole) }()
	whole = fetchPart(f, f.offer.Split, wanted(f).Expected, wanted(f))
}

func finishWanted(f *filling, whole bool) {
	tail := f.offer.Tail
	if tail == nil {
		finish(f, whole)
		return
	}
	whole = whole && fill.Seal(tail)
	tail.Break()
	fill.Release(tail)
	f.tailWhole <- whole
}

func fetchPrefix(f *filling) {
	whole := false
	defer func() { finish(f, whole) }()
	buffer := f.offer.Buffer
	whole = fetchPart(f, 0, f.offer.Split, buffer) && <-f.tailWhole && fill.Write(buffer, fill.Bytes(f.offer.Tail)) == nil
}

func finish(f *filling, whole bool) {
	c, buffer := f.attempt.Cache, f.offer.Buffer
	whole = whole && fill.Seal(buffer)
	if whole {
		storage.Commit(f.writer)
	} else {
		storage.Count(c, "fill-aborted", "", "", 0, nil)
	}
	c.Fills.Free()
	storage.End(c, f.attempt.Flight)
	buffer.Break()
	fill.Release(buffer)
}

// part is the wanted run of bytes in one response.
type part struct {
	buffer  *fill.Buffer
	skip    int64 // bytes before the wanted ones
	missing int64
}

// fetchPart reports whether it has written exactly the given bytes of the slice, in the head's version.
func fetchPart(f *filling, offset, length int64, buffer *fill.Buffer) bool {
	start, p := f.start+offset, &part{buffer: buffer, missing: length}
	sink := &fetch.Sink{Write: func(data []byte) error { return takePart(p, data) }, End: func(complete bool) {}}
	f.object.Fetch(context.Background(), httpx.RangeHeader(start, start+length), func(response *fetch.Response) *fetch.Sink {
		first := firstByteOf(f, response)
		if first < 0 || first > start {
			return fetch.Discard
		}
		p.skip = start - first
		return sink
	})
	return p.missing == 0
}

// firstByteOf returns where in the object a response's body starts, or -1 if it is of no use.
func firstByteOf(f *filling, response *fetch.Response) int64 {
	header, size := response.Header, f.head.Meta.Slicing.TotalSize
	first, total := int64(0), policy.Length(header)
	switch {
	case response.Status == http.StatusPartialContent || (response.Status == http.StatusOK && header["Content-Range"] != nil):
		first, _, total, _ = httpx.ParseContentRange(header.Get("Content-Range"))
	case response.Status == http.StatusOK && total < 0:
		total = size
	case response.Status == http.StatusNotFound || response.Status == http.StatusGone || response.Status == http.StatusRequestedRangeNotSatisfiable:
		total = -1
	case response.Status != http.StatusOK:
		return -1
	}
	if !SameVersion(f.head, header, total) {
		purgeVersion(f.attempt.Cache, f.head)
		f.offer.Changed.Fire()
		return -1
	}
	if policy.Coding(header) != "" {
		return -1
	}
	return first
}

func takePart(p *part, data []byte) error {
	if p.missing == 0 {
		return fetch.ErrUnwanted
	}
	skipped := smaller(p.skip, int64(len(data)))
	taken := smaller(p.missing, int64(len(data))-skipped)
	if err := fill.Write(p.buffer, data[skipped:skipped+taken]); err != nil {
		return err
	}
	p.skip -= skipped
	p.missing -= taken
	return nil
}
