package fetch

import (
	"context"
	"net/http"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/config"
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
const sliceLifeMs = 30 * 24 * 60 * 60 * 1000

// Anybody is the visitor of every slice. A slice has one variant: its head has told the visitors apart.
var Anybody = &request.Visitor{}

// filling fetches one slice, whether or not its visitor stays. For a seek into the slice it makes two
// requests at once: one from the seek on, which the visitor reads, and one for the bytes before.
type filling struct {
	fetch  *Fetch
	head   *memory.Entry
	start  int64 // of the slice, in the object
	writer *storage.Writer
	offer  *Offer
}

// SliceKey returns the key of one slice of a head's object.
func SliceKey(r *request.Request, head *memory.Entry, index int64) string {
	return request.SliceKey(r, head.Meta.Slicing.Version, index)
}

// SliceQuery asks the agent for the slice whose lock a fetch holds, and for the claim on it.
func SliceQuery(f *Fetch, wait time.Duration) *storage.Query {
	s := f.Backend.Settings
	return &storage.Query{Settings: s, Key: f.Name, Visitor: Anybody, Claim: true, ClaimAge: s.Lock.Age, Wait: wait}
}

// RunSlice starts to fetch the slice whose lock a fetch holds, and returns what the waiters get too. It
// returns nil if the slice cannot be stored now.
func RunSlice(f *Fetch, head *memory.Entry, index, split int64) *Offer {
	if f.Request = request.ForOthers(f.Visitor, head.Spec, false); f.Request == nil {
		// Every slice is checked against its head's validators, so any guest's request will do.
		f.Request = request.AsGuest(f.Visitor.HTTP.Context(), f.Visitor, head.Spec, request.KeepNoCookie)
	}
	if f.Request == nil || !takeFill(f.held) {
		Release(f, GiveUp)
		return nil
	}
	return startSlice(f, head, index, split, false)
}

// startSlice hands the fetch to a goroutine that stores the slice. With fed, another fetch brings the bytes from the split on.
func startSlice(f *Fetch, head *memory.Entry, index, split int64, fed bool) *Offer {
	slicing := head.Meta.Slicing
	s := &filling{fetch: f, head: head, start: index * slicing.SliceSize}
	size := smaller(slicing.SliceSize, slicing.TotalSize-s.start)
	w := sliceWriter(s, fill.NewBuffer(size, size))
	holdBuffer(f.held, w.Buffer)
	s.writer = w
	s.offer = &Offer{Entry: w.Entry([]*wire.Body{{Size: size}}), Buffer: w.Buffer, Split: split, Changed: host.NewEvent()}
	if split > 0 {
		s.offer.Tail = fill.NewBuffer(size-split, size)
		s.offer.Tail.Lasting = true
	}
	storage.Count(f.Backend.Cache, "fill", "", "", 0, nil)
	storage.Begin(f.Backend.Cache, w)
	Share(f, s.offer)
	if !fed && split > 0 {
		host.Go(func() { fetchWanted(s) })
	}
	detach(f, func() { completeSlice(s, !fed && split == 0) })
	return s.offer
}

func sliceWriter(s *filling, buffer *fill.Buffer) *storage.Writer {
	f, now, subject := s.fetch, host.Now(), *s.head.Meta.Subject
	subject.Key = f.Name
	w := &storage.Writer{
		Meta: &wire.Entry{
			ID: lease.NewID(), Subject: &subject, Status: http.StatusOK, Part: true, BornAt: now, FreshUntil: now + sliceLifeMs, KeepUntil: now + sliceLifeMs,
		},
		Fence: f.Fence, Claim: spendClaim(f.held), Buffer: buffer, Disk: config.DiskOn, MaxVariants: 1,
	}
	rule := request.RuleNamed(f.Visitor, subject.Rule)
	if rule != nil {
		w.Disk = rule.Disk
	}
	// One video would push every page out of memory, so slices go there only for want of a disk.
	w.Memory = (rule == nil || rule.Memory) && !storage.HasDisk(w)
	return w
}

// wantedOf returns the buffer for the bytes from the split on.
func wantedOf(offer *Offer) *fill.Buffer {
	if offer.Tail != nil {
		return offer.Tail
	}
	return offer.Buffer
}

func fetchWanted(s *filling) {
	whole := false
	defer func() { endWanted(s.offer, whole) }()
	whole = fetchPart(s, s.offer.Split, wantedOf(s.offer).Expected, wantedOf(s.offer))
}

func endWanted(offer *Offer, whole bool) {
	if whole {
		fill.Seal(wantedOf(offer))
	}
	wantedOf(offer).Break()
	if offer.Tail != nil {
		fill.Release(offer.Tail)
	}
}

func completeSlice(s *filling, fetchesWanted bool) {
	buffer, tail := s.offer.Buffer, s.offer.Tail
	if fetchesWanted {
		fetchWanted(s)
	}
	whole := tail == nil || fetchPart(s, 0, s.offer.Split, buffer)
	whole = whole && fill.AwaitEnd(wantedOf(s.offer))
	if whole && tail != nil {
		whole = fill.Write(buffer, fill.Bytes(tail)) == nil && fill.Seal(buffer)
	}
	if whole {
		storage.Commit(s.writer)
	} else {
		storage.Count(s.fetch.Backend.Cache, "fill-aborted", "", "", 0, nil)
	}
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
	sink := &Sink{Write: func(data []byte) error { return takePart(p, data) }, End: func(complete bool) {}}
	fetchRange(context.Background(), f.fetch.Backend, f.fetch.Request, httpx.RangeHeader(start, start+length), func(response *Response) *Sink {
		first := firstByteOf(f, response)
		if first < 0 || first > start {
			return Discard
		}
		p.skip = start - first
		return sink
	})
	return p.missing == 0
}

// firstByteOf returns where in the object a response's body starts, or -1 if it is of no use.
func firstByteOf(f *filling, response *Response) int64 {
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
	if !sameObject(f.head, header, total) {
		PurgeVersion(f.fetch.Backend.Cache, f.head)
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
		return ErrUnwanted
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
