package plugin

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/byterange"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/cache"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/spawn"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// A sliced object is a head entry without a body, and one entry for each slice that has been asked for.
// The head alone is judged, expires and is revalidated. Its random version is part of every slice's
// key, so slices of two versions cannot meet, and none can be reached once the head is gone.

// seekOf returns where the first request for an object starts.
func seekOf(h *handler, x *exchange, refreshing bool) int64 {
	if refreshing || x.noSeek || !x.ranged {
		return 0
	}
	offset, known := byterange.FirstOffset(x.req.Header.Get("Range"))
	if !known || offset >= h.settings.MaxObjectSize {
		return 0
	}
	size := h.settings.SliceSize
	return offset - offset%size + splitAt(offset%size, size)
}

// splitAt returns where to cut a cold slice so that a seek into it is answered at once; 0 if the
// wait is not worth a second request.
func splitAt(offset, sliceSize int64) int64 {
	if offset < sliceSize/8 {
		return 0
	}
	return offset
}

// settlesSlice handles the response to the first request for a slice. It reports false if that is
// an ordinary response after all, as from a backend that ignores ranges or for a small object.
func settlesSlice(f *fetch) bool {
	if f.status == http.StatusRequestedRangeNotSatisfiable {
		if f.seek > 0 {
			startOver(f, &answer{retry: fromFirstSlice})
		} else {
			startOver(f, &answer{retry: withoutSlices})
		}
		return true
	}
	if f.status != http.StatusPartialContent {
		return false
	}
	start, length, total, valid := byterange.ParseContentRange(f.header.Get("Content-Range"))
	size := f.h.settings.SliceSize
	if !valid || total <= 0 || start != f.seek || start+length != smaller(total, start-start%size+size) || codingOf(f.header) != "" {
		startOver(f, &answer{retry: withoutSlices})
		return true
	}
	f.status = http.StatusOK
	f.header.Del("Content-Range")
	f.header.Set("Content-Length", strconv.FormatInt(total, 10))
	if length < total {
		takeHead(f, total)
	}
	return length < total
}

func smaller(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}

func takeHead(f *fetch, total int64) {
	stale := f.t.stale
	if stale != nil && stale.Entry.Meta.Slicing != nil && sameVersion(stale.Entry, f.header, total) {
		revalidated(f)
		return
	}
	etag := f.header.Get("Etag")
	if policy.IsESI(f.header) || (f.header["Last-Modified"] == nil && (etag == "" || strings.HasPrefix(etag, "W/"))) {
		startOver(f, &answer{retry: withoutSlices}) // nothing would show that the object has changed
		return
	}
	p := place(f, http.StatusOK)
	if p.refusal != "" {
		tellOthers(f, p.refusal)
	}
	if p.refusal != "" || p.verdict.Private || !holdsSlices(f.h, writerFor(f.h, f.t, p)) {
		startOver(f, &answer{retry: withoutSlices})
		return
	}
	storeHead(f, p, total)
}

func holdsSlices(h *handler, w *cache.Writer) bool {
	return w.HasDisk() || h.settings.SliceSize <= keepLimit(h, w)
}

func storeHead(f *fetch, p *placement, total int64) {
	h, t := f.h, f.t
	subject := *p.meta.Subject
	subject.Tags = union(subject.Tags, []string{versionTag(p.meta.ID)})
	p.meta.Subject = &subject
	p.meta.Compressible = false
	p.meta.Slicing = &wire.Slicing{Version: p.meta.ID, SliceSize: h.settings.SliceSize, TotalSize: total}
	stored, live := headersFor(p)
	w := writerFor(h, t, p)
	w.Header = stored
	w.Memory = true
	w.Buffer = fill.NewBuffer(0, 0)
	head := w.Entry([]*wire.Body{{}})

	// The slice's flight comes first, so that whoever learns of the head finds it under way.
	first := adoptSlice(h, f.x, t, head, f.seek)
	f.mode = buffering
	f.take = func(data []byte) error { return fill.Write(first.wanted(), data) }
	f.ended = func(complete bool) { first.finishWanted(complete) }
	f.mu.Lock()
	f.sliced = true
	f.mu.Unlock()
	h.cache.Begin(w)
	w.Buffer.Seal()
	w.Commit()
	h.cache.ClearPass(t.name)
	h.cache.Decide(t.flight, &cache.Offer{Entry: head, Fence: t.fence})
	if t.stale != nil && t.stale.Entry.Meta.Slicing != nil {
		spawn.Go(func() { purgeVersion(h, t.stale.Entry) })
	}

	meta := *p.meta
	meta.Bodies = []*wire.Body{{}}
	a := &answer{copy: memory.NewEntry(&meta, live, nil).Loose(nil), account: &account{result: "miss"}}
	a.account.fwd, a.account.reason = whyForwarded(f.x, t.stale)
	give(f, a)
}

// sameVersion reports whether a response is of the object that a head describes.
func sameVersion(head *memory.Entry, header http.Header, total int64) bool {
	etag, modified := header.Get("Etag"), header.Get("Last-Modified")
	return total == head.Meta.Slicing.TotalSize && (etag != "" || modified != "") &&
		etag == originETag(head) && (modified == "" || modified == head.LastModified)
}

// versionTag is on a head and all its slices.
func versionTag(version string) string {
	return "slices:" + version
}

func purgeVersion(h *handler, head *memory.Entry) {
	selector := &purge.Selector{Kind: purge.KindTag, Value: versionTag(head.Meta.Slicing.Version), Site: head.Meta.Subject.Site}
	h.cache.Purge("invalidation", []*purge.Selector{selector})
}
