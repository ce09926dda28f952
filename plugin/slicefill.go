package plugin

import (
	"net/http"
	"strconv"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/byterange"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/clock"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/link"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A slice is as fresh as its head, so its own lifetime only bounds how long an orphan takes up room.
const sliceLifeMs = 30 * 24 * 60 * 60 * 1000

// sliceFill fetches one slice, whether or not its client stays. For a seek into the slice it makes two
// requests at once: one from the seek on, which the client reads, and one for the bytes before.
type sliceFill struct {
	h     *handler
	x     *exchange
	t     *turn
	head  *memory.Entry
	start int64 // of the slice, in the object

	writer    *cache.Writer // nil when maxFills is reached: the slice is then read but not stored
	offer     *cache.Offer
	tailWhole chan bool
}

func sliceKey(head *memory.Entry, index int64) string {
	return head.Meta.Subject.Middleware + "\nS" + head.Meta.Slicing.Version + "/" + strconv.FormatInt(index, 10)
}

// newSliceFill offers the slice to the turn's flight, and starts the request for the bytes before the split.
func newSliceFill(h *handler, x *exchange, t *turn, head *memory.Entry, index, split int64) *sliceFill {
	own, slicing := *x, head.Meta.Slicing
	s := &sliceFill{h: h, x: &own, t: t, head: head, start: index * slicing.SliceSize, tailWhole: make(chan bool, 1)}
	size := smaller(slicing.SliceSize, slicing.TotalSize-s.start)
	w := s.newWriter(index, fill.NewBuffer(size, size))
	s.offer = &cache.Offer{
		Entry: w.Entry([]*wire.Body{{Size: size}}), Fence: t.fence, Buffer: w.Buffer, Split: split, Changed: spawn.NewEvent(),
	}
	if split > 0 {
		s.offer.Tail = fill.NewBuffer(size-split, size)
	}
	if h.cache.Fills.Take(h.settings.MaxFills) {
		s.writer = w
		cache.Count(h.cache, "fill", "", "", 0, nil)
		h.cache.Begin(w)
	} else {
		h.cache.ReleaseLater(t.fence, t.claim, true)
	}
	h.cache.Decide(t.flight, s.offer)
	if split > 0 {
		spawn.Go(func() { s.fetchPrefix() })
	}
	return s
}

func (s *sliceFill) newWriter(index int64, buffer *fill.Buffer) *cache.Writer {
	now, subject := clock.Now(), *s.head.Meta.Subject
	subject.Key = sliceKey(s.head, index)
	rule := ruleOf(s.x, s.head)
	w := &cache.Writer{
		Meta: &wire.Entry{
			ID: link.NewID(), Subject: &subject, Status: http.StatusOK, Part: true,
			BornAt: now, FreshUntil: now + sliceLifeMs, KeepUntil: now + sliceLifeMs,
		},
		Fence: s.t.fence, Claim: s.t.claim, Buffer: buffer, Disk: settings.DiskOn, MaxVariants: 1,
	}
	if rule != nil {
		w.Disk = rule.Disk
	}
	// One video would push every page out of memory, so slices go there only for want of a disk.
	w.Memory = keepsInMemory(rule) && !w.HasDisk()
	return w
}

// adoptSlice takes the slice that the first response of an object brings.
func adoptSlice(h *handler, x *exchange, first *turn, head *memory.Entry, seek int64) *sliceFill {
	size := head.Meta.Slicing.SliceSize
	flight, _ := h.cache.Join(sliceKey(head, seek/size))
	return newSliceFill(h, x, &turn{fence: first.fence, flight: flight}, head, seek/size, seek%size)
}

// wanted returns the buffer for the bytes from the split on.
func (s *sliceFill) wanted() *fill.Buffer {
	if s.offer.Tail != nil {
		return s.offer.Tail
	}
	return s.offer.Buffer
}

func (s *sliceFill) fetchWanted() {
	whole := false
	defer func() { s.finishWanted(whole) }()
	whole = s.fetchPart(s.offer.Split, s.wanted().Expected, s.wanted())
}

func (s *sliceFill) finishWanted(whole bool) {
	tail := s.offer.Tail
	if tail == nil {
		s.finish(whole)
		return
	}
	whole = whole && tail.Seal()
	tail.Break()
	tail.Release()
	s.tailWhole <- whole
}

func (s *sliceFill) fetchPrefix() {
	whole := false
	defer func() { s.finish(whole) }()
	buffer := s.offer.Buffer
	whole = s.fetchPart(0, s.offer.Split, buffer) && <-s.tailWhole && fill.Write(buffer, s.offer.Tail.Bytes()) == nil
}

func (s *sliceFill) finish(whole bool) {
	buffer := s.offer.Buffer
	whole = whole && buffer.Seal()
	if s.writer != nil {
		if whole {
			s.writer.Commit()
		} else {
			cache.Count(s.h.cache, "fill-aborted", "", "", 0, nil)
		}
		s.h.cache.Fills.Free()
	}
	s.h.cache.End(s.t.flight)
	buffer.Break()
	buffer.Release()
}

// fetchPart reports whether it has written exactly the given bytes of the slice, in the head's version.
func (s *sliceFill) fetchPart(offset, length int64, buffer *fill.Buffer) bool {
	ctx, cancel := detachedContext(s.x.req)
	out := requestFor(s.h, ctx, s.x)
	out.Method = http.MethodGet
	dropConditions(out.Header)
	out.Header.Del("If-Range")
	out.Header.Set("Accept-Encoding", "identity")
	out.Header.Set("Range", rangeHeader(s.start+offset, s.start+offset+length))
	part := &slicePart{
		fill: s, buffer: buffer, start: s.start + offset, missing: length,
		header: http.Header{}, silence: time.AfterFunc(s.h.settings.Lock.Age, cancel),
	}
	callForPart(s.h.next, part, out)
	part.silence.Stop()
	cancel()
	return part.accepted && part.missing == 0
}

func callForPart(next http.Handler, part *slicePart, out *http.Request) {
	defer recoverBackend()
	next.ServeHTTP(part, out)
}

// slicePart is the http.ResponseWriter of one request for part of a slice.
type slicePart struct {
	fill    *sliceFill
	buffer  *fill.Buffer
	header  http.Header
	silence *time.Timer

	answered bool
	accepted bool
	start    int64
	skip     int64 // bytes before the wanted ones
	missing  int64
}

func (p *slicePart) Header() http.Header {
	return p.header
}

func (p *slicePart) WriteHeader(status int) {
	if status < 200 {
		return
	}
	p.accepted = !p.answered && p.judge(status)
	p.answered = true
}

func (p *slicePart) judge(status int) bool {
	s := p.fill
	if p.header[purgeHeader] != nil || p.header[purgeHeader2] != nil {
		x := *s.x
		purgeFor(s.h, &x, link.NewFence(s.h.cache.Link, clock.Now()), status, p.header)
	}
	start, total := int64(0), lengthOf(p.header)
	switch status {
	case http.StatusPartialContent:
		start, _, total, _ = byterange.ParseContentRange(p.header.Get("Content-Range"))
	case http.StatusOK:
		if total < 0 {
			total = s.head.Meta.Slicing.TotalSize
		}
	case http.StatusNotFound, http.StatusGone, http.StatusRequestedRangeNotSatisfiable:
		total = -1
	default:
		return false
	}
	if !sameVersion(s.head, p.header, total) {
		purgeVersion(s.h, s.head)
		s.offer.Changed.Fire()
		return false
	}
	p.skip = p.start - start
	return p.skip >= 0 && codingOf(p.header) == ""
}

func (p *slicePart) Write(data []byte) (int, error) {
	if !p.answered {
		p.WriteHeader(http.StatusOK)
	}
	if !p.accepted || p.missing == 0 {
		return 0, errUnwanted
	}
	p.silence.Reset(p.fill.h.settings.Lock.Age)
	skipped := smaller(p.skip, int64(len(data)))
	wanted := smaller(p.missing, int64(len(data))-skipped)
	if err := fill.Write(p.buffer, data[skipped:skipped+wanted]); err != nil {
		return 0, err
	}
	p.skip -= skipped
	p.missing -= wanted
	return len(data), nil
}
