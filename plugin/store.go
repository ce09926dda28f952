package plugin

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/settings"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

var errTemplateTooLarge = errors.New("the page is larger than esi.maxSize")

// filling takes a body that does not go straight to the client: one that is stored, one that a
// detached fetch hands over, or an ESI template.
type filling struct {
	f       *fetch
	answer  *answer
	live    *memory.Entry // the response as its own client gets it
	decoder *fill.Decoder // nil unless the body is decoded

	writer   *cache.Writer // nil if nothing is stored
	hasSlot  bool          // it has a slot of maxFills
	buffer   *fill.Buffer  // nil for a template, which is collected whole instead
	template []byte
	size     int64
	givenUp  bool
}

// startFilling stores the response, if there is room for it.
func startFilling(f *fetch, p *placement, isTemplate bool) {
	w := writerFor(f.h, f.t, p)
	expected := expectedLength(f, p.decode)
	if p.refusal = roomFor(f.h, w, expected); p.refusal != "" {
		refuse(f, p, isTemplate)
		return
	}
	p.meta.ESI = isTemplate
	stored, live := headersFor(p)
	w.Header = stored
	a := &account{result: "miss"}
	a.fwd, a.reason = whyForwarded(f.x, f.t.stale)
	meta := *p.meta
	l := newFilling(f, a, &meta, live, expected, p.decode)
	l.writer = w
	l.hasSlot = true
	cache.Count(f.h.cache, "fill", "", "", 0, nil)
	if !isTemplate {
		l.stream(fill.NewBuffer(expected, keepLimit(f.h, w)))
	}
}

// startUnshared takes a response that is for its own client alone.
func startUnshared(f *fetch, a *account, isTemplate bool) {
	decode := (isTemplate || f.x.rw == nil) && codingOf(f.header) == "gzip"
	live := liveHeader(f.header)
	if decode {
		asDecoded(live)
	}
	expected := expectedLength(f, decode)
	l := newFilling(f, a, &wire.Entry{Subject: &purge.Subject{}, Status: int32(f.status), ESI: isTemplate}, live, expected, decode)
	if !isTemplate {
		l.stream(fill.NewBuffer(expected, 0))
	}
}

func expectedLength(f *fetch, decoded bool) int64 {
	if !hasBody(f) {
		return 0
	}
	if decoded {
		return -1
	}
	return lengthOf(f.header)
}

func newFilling(f *fetch, a *account, meta *wire.Entry, live http.Header, expected int64, decode bool) *filling {
	meta.Bodies = []*wire.Body{{Size: expected}}
	l := &filling{f: f, live: memory.NewEntry(meta, live, nil)}
	l.answer = &answer{
		copy: l.live.Loose(nil), account: a,
		reloadAfter: strings.Contains(strings.ToLower(strings.Join(f.header["X-Litespeed-Cache-Control"], ",")), "reload-after"),
	}
	f.take = func(data []byte) error { return acceptBytes(l, data) }
	if decode && expected != 0 {
		l.decoder = fill.NewDecoder(f.take)
		f.take = func(data []byte) error { return l.decoder.Write(data) }
	}
	f.mode = buffering
	f.ended = func(complete bool) { l.finish(complete) }
	madeProgress(f)
	return l
}

func writerFor(h *handler, t *turn, p *placement) *cache.Writer {
	w := &cache.Writer{
		Meta: p.meta, Spec: p.spec, Fence: t.fence, Claim: t.claim,
		Memory: keepsInMemory(p.facts.Rule), Disk: settings.DiskOn, MaxVariants: h.settings.MaxVariants,
	}
	if p.facts.Rule != nil {
		w.Disk = p.facts.Rule.Disk
	}
	return w
}

// keepLimit is the size up to which a body also goes to the memory tier.
func keepLimit(h *handler, w *cache.Writer) int64 {
	s := h.settings
	limit := s.MemoryObjectSize
	if s.Memory < limit {
		limit = s.Memory
	}
	if !w.Memory {
		return 0
	}
	return limit
}

// roomFor returns a refusal, or takes a slot of maxFills.
func roomFor(h *handler, w *cache.Writer, expected int64) string {
	if !w.HasDisk() {
		if keepLimit(h, w) == 0 {
			return reason.StoreFailed
		}
		if expected > keepLimit(h, w) {
			return reason.TooLarge
		}
	}
	if !h.cache.Fills.Take(h.settings.MaxFills) {
		return reason.Busy
	}
	return ""
}

// stream sends the body on while it comes.
func (l *filling) stream(buffer *fill.Buffer) {
	f := l.f
	mayLinger := l.writer != nil && allowsBackground(f.h, f.x, f.header)
	f.mu.Lock()
	f.mayLinger = mayLinger || (f.refreshing && l.writer != nil)
	f.mu.Unlock()
	buffer.OnIdle = func() { goOnOrStop(f) }
	l.buffer = buffer
	l.answer.buffer = buffer
	l.answer.hold, _ = buffer.Open(context.Background(), 0, -1)
	if l.writer != nil {
		l.share(buffer)
	}
	give(f, l.answer)
}

// share begins to store the body, and lets the waiters read along.
func (l *filling) share(buffer *fill.Buffer) {
	x, t, c := l.f.x, l.f.t, l.f.h.cache
	l.writer.Buffer = buffer
	c.Begin(l.writer)
	entry := l.writer.Entry([]*wire.Body{{Size: buffer.Expected}})
	if t.name != "" && selects(x, entry) {
		c.ClearPass(t.name)
	} else if t.name != "" {
		// It is filed under a label that its own request lacks, so the next one will miss too.
		c.MarkPass(t.name, x.now)
	}
	c.Decide(t.flight, &cache.Offer{Entry: entry, Fence: t.fence, Buffer: buffer})
}

// acceptBytes takes decoded bytes.
func acceptBytes(l *filling, data []byte) error {
	l.size += int64(len(data))
	if l.buffer == nil {
		if l.size > l.f.h.settings.ESI.MaxSize {
			return errTemplateTooLarge
		}
		l.template = append(l.template, data...)
		return nil
	}
	err := fill.Write(l.buffer, data)
	if l.writer != nil && !l.givenUp && err == nil && (l.size > l.f.h.settings.MaxObjectSize || fill.Outgrown(l.buffer)) {
		l.giveUp()
	}
	return err
}

// giveUp stops storing a body that has proved too large. Its readers carry on.
func (l *filling) giveUp() {
	f := l.f
	l.givenUp = true
	l.buffer.EndSpool()
	if f.t.name != "" && f.h.cache.Link.Holds(f.t.fence, l.writer.Meta.Subject) {
		f.h.cache.MarkPass(f.t.name, f.sentAt)
	}
	f.h.cache.End(f.t.flight)
	l.freeSlot()
}

func (l *filling) freeSlot() {
	if l.hasSlot {
		l.hasSlot = false
		l.f.h.cache.Fills.Free()
	}
}

// finish runs when the backend's handler has ended. complete is false if it broke off.
func (l *filling) finish(complete bool) {
	defer l.freeSlot()
	if l.decoder != nil {
		complete = l.decoder.Close() == nil && complete
	}
	if l.buffer == nil {
		expected := l.answer.copy.Body.Size
		l.finishTemplate(complete && (expected < 0 || expected == l.size) && l.size <= l.f.h.settings.ESI.MaxSize)
		return
	}
	if complete && l.writer != nil && l.buffer.Expected < 0 && len(lateTrailers(l.f)) > 0 {
		l.giveUp()
	}
	if !complete || !l.buffer.Seal() {
		l.fail()
		return
	}
	if l.writer != nil && !l.givenUp {
		l.writer.Commit()
	}
	l.f.h.cache.End(l.f.t.flight)
	l.buffer.Release()
}

func (l *filling) fail() {
	f := l.f
	f.h.cache.End(f.t.flight)
	if l.writer != nil {
		cache.Count(f.h.cache, "fill-aborted", "", "", 0, nil)
	}
	if l.buffer != nil {
		l.buffer.Break()
	}
	if l.writer != nil {
		l.writer.Abandon()
	}
}

// finishTemplate stores an ESI page without its inline blocks, which only its own client may see.
func (l *filling) finishTemplate(complete bool) {
	f, a := l.f, l.answer
	if !complete || codingOf(l.live.Header()) != "" {
		f.h.cache.Release(f.t.fence, f.t.claim, true)
		f.h.cache.Decide(f.t.flight, &cache.Offer{})
		l.fail()
		give(f, &answer{account: &account{result: "refused", fwd: a.account.fwd, reason: reason.ESIFailed}})
		return
	}
	template := esi.Parse(l.template)
	a.copy.Document = documentOf(l.live, l.template, template)
	if l.writer != nil {
		stored := template.Stored()
		buffer := fill.NewBuffer(int64(len(stored)), f.h.settings.ESI.MaxSize)
		_ = fill.Write(buffer, stored)
		buffer.Seal()
		l.share(buffer)
		l.writer.Commit()
		f.h.cache.End(f.t.flight)
		buffer.Release()
	}
	give(f, a)
}
