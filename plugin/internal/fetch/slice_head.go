package fetch

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/deliver"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
	"github.com/traefik-lscache/traefik-lscache/plugin/reason"
)

// This file fetches the first slice of a large object, and stores the object's head. Package slice describes both.

// sliceForm asks for the slice that answers the visitor soonest.
func sliceForm(f *Fetch) *request.Form {
	f.seek = 0
	if !f.Background {
		f.seek = seekOf(f.Visitor)
	}
	return &request.Form{Whole: true, Canonical: true, Range: firstRange(f.seek, f.Backend.Settings.SliceSize)}
}

// judgeSlice handles the response to the first request for a slice. That is an ordinary response
// after all if the backend ignores ranges, or the object is small.
func judgeSlice(f *Fetch, response *Response) *Sink {
	size := f.Backend.Settings.SliceSize
	switch {
	case response.Status == http.StatusRequestedRangeNotSatisfiable && f.seek > 0:
		return retry(f, withValidators(f, &request.Form{Whole: true, Canonical: true, Range: firstRange(0, size)}), 0)
	case response.Status == http.StatusRequestedRangeNotSatisfiable || mayBePart(response, f.seek, size):
		return retryUnsliced(f)
	case response.Status != http.StatusPartialContent:
		return judgeWhole(f, response)
	}
	whole, total := wholeOf(response, f.seek, size)
	switch {
	case whole != nil && f.seek == 0 && total <= size:
		return judgeWhole(f, whole)
	case whole == nil || policy.IsESI(whole.Header) || !versioned(whole.Header):
		return retryUnsliced(f)
	}
	if f.Stale != nil && sameObject(f.Stale.Entry, whole.Header, total) && mayRenew(f.Request, f.Stale.Entry) {
		renew(f, whole)
		return Discard
	}
	return storeHead(f, whole, total)
}

// retryUnsliced asks for the whole of an object whose ranges cannot be kept, unless nobody would take the rest of it.
func retryUnsliced(f *Fetch) *Sink {
	if f.Background || !f.Visitor.Partial || allowsBackground(f.Visitor, nil) {
		return retry(f, withValidators(f, &request.Form{Whole: true, Canonical: true}), noSlice)
	}
	enter(f, stateRetry)
	Release(f, Retry)
	conclude(f, &Result{Kind: AskOwn})
	return Discard
}

// mayBePart reports a 200 that could be the range itself. Past the first slice, so could a short one.
func mayBePart(response *Response, seek, sliceSize int64) bool {
	length, asked := policy.Length(response.Header), sliceSize-seek%sliceSize
	return response.Status == http.StatusOK && (response.Header["Content-Range"] != nil || length == asked || (seek > 0 && length < asked))
}

func refuseHead(f *Fetch, whole *Response, refusal string) *Sink {
	enter(f, stateRetry)
	tellWaiters(f, whole, refusal)
	conclude(f, &Result{Kind: AskOwn})
	return Discard
}

// storeHead stores and shares a head. It returns the sink for the response's own bytes.
func storeHead(f *Fetch, whole *Response, total int64) *Sink {
	b, s := f.Backend, f.Backend.Settings
	p := place(f, whole, host.Now())
	if p.Refusal == "" && p.Overtaken {
		p.Refusal = reason.Purged
	}
	if isRewritten(f) && !suitsVisitor(f, whole, p) {
		return dropRewritten(f, whole, p)
	}
	if p.Refusal != "" {
		return refuseHead(f, whole, p.Refusal)
	}
	w := writerFor(f, p)
	if p.Verdict.Private || p.Own || unfit(s, w, s.SliceSize) != "" {
		return retryUnsliced(f)
	}
	first := New(b, f.Request, host.Now())
	defer func() { Close(first) }()
	if !takeFill(first.held) {
		return refuseHead(f, whole, reason.Busy)
	}
	enter(f, stateStore)
	asHead(p.Meta, s.SliceSize, total)
	stored, live := headersOf(f.Request, p)
	w.Header = stored
	w.Memory = true
	w.Buffer = fill.NewBuffer(0, 0)
	head := w.Entry([]*wire.Body{{}})
	WhenAlone(f.tether, Finish)

	// The slice's lock and claim come first, so that whoever learns of the head finds it under way.
	first.Fence = f.Fence
	first.Name = SliceKey(f.Request, head, f.seek/s.SliceSize)
	Acquire(first)
	SetClaim(first, storage.LookUp(b.Cache, f.Fence, SliceQuery(first, 0)).Claim)
	sink := feedSlice(f, startSlice(first, head, f.seek/s.SliceSize, f.seek%s.SliceSize, true))

	w.Claim = spendClaim(f.held)
	storage.Begin(b.Cache, w)
	fill.Seal(w.Buffer)
	storage.Commit(w)
	learn(f, p, true)
	Share(f, &Offer{Entry: head})
	if f.Stale != nil && f.Stale.Entry.Meta.Slicing != nil {
		host.Go(func() { PurgeVersion(b.Cache, f.Stale.Entry) })
	}
	withholdCookies(f, live)
	meta := *p.Meta
	meta.Bodies = []*wire.Body{{}}
	source := &storage.Source{Copy: memory.Loose(memory.NewEntry(&meta, live, nil), nil)}
	answerWith(f, &Answer{Source: source, Outcome: missOutcome(f, 0), Flushing: deliver.FlushPaused})
	return sink
}

// feedSlice returns the sink through which one fetch gives its body to the slice that another stores.
func feedSlice(f *Fetch, offer *Offer) *Sink {
	buffer := wantedOf(offer)
	holdFed(f.held, buffer)
	return &Sink{
		Write: func(data []byte) error { return fill.Write(buffer, data) },
		End:   func(complete bool) { endWanted(offer, complete) },
	}
}

// seekOf returns where the first fetch of an object starts, to answer the request soonest.
func seekOf(r *request.Request) int64 {
	offset, known := httpx.FirstOffset(r.HTTP.Header.Get("Range"))
	if !r.Ranged || !known || offset >= r.Reader.Settings.MaxObjectSize {
		return 0
	}
	size := r.Reader.Settings.SliceSize
	return offset - offset%size + SplitAt(offset%size, size)
}

// SplitAt returns where to cut a cold slice so that a seek into it is answered at once; 0 if the
// wait is not worth a second request.
func SplitAt(offset, sliceSize int64) int64 {
	if offset < sliceSize/8 {
		return 0
	}
	return offset
}

// firstRange returns the Range header from a seek to the end of its slice.
func firstRange(seek, sliceSize int64) string {
	return httpx.RangeHeader(seek, seek-seek%sliceSize+sliceSize)
}

// wholeOf reads the 206 to a firstRange. It returns the head of the whole object and its length, or nil
// if the backend has sent other bytes than were asked for.
func wholeOf(part *Response, seek, sliceSize int64) (*Response, int64) {
	start, length, total, valid := httpx.ParseContentRange(part.Header.Get("Content-Range"))
	if !valid || total <= 0 || start != seek || start+length != smaller(total, seek-seek%sliceSize+sliceSize) || policy.Coding(part.Header) != "" {
		return nil, 0
	}
	whole := *part
	whole.Status = http.StatusOK
	whole.Header = part.Header.Clone()
	whole.Header.Del("Content-Range")
	whole.Header.Set("Content-Length", strconv.FormatInt(total, 10))
	return &whole, total
}

// versioned reports whether a later response would show that the object has changed.
func versioned(header http.Header) bool {
	etag := header.Get("Etag")
	return header["Last-Modified"] != nil || (etag != "" && !strings.HasPrefix(etag, "W/"))
}

// sameObject reports whether a response is of the object that a head describes.
func sameObject(head *memory.Entry, header http.Header, total int64) bool {
	etag, modified := header.Get("Etag"), header.Get("Last-Modified")
	return head.Meta.Slicing != nil && total == head.Meta.Slicing.TotalSize && (etag != "" || modified != "") &&
		etag == memory.OriginETag(head) && (modified == "" || modified == head.LastModified)
}

// asHead turns the description of an entry into that of a head.
func asHead(meta *wire.Entry, sliceSize, total int64) {
	subject := *meta.Subject
	subject.Tags = append(subject.Tags[:len(subject.Tags):len(subject.Tags)], versionTag(meta.ID))
	meta.Subject = &subject
	meta.Compressible = false
	meta.Slicing = &wire.Slicing{Version: meta.ID, SliceSize: sliceSize, TotalSize: total}
}

// versionTag is on a head and all its slices.
func versionTag(version string) string {
	return "slices:" + version
}

// PurgeVersion removes a head and all its slices.
func PurgeVersion(c *storage.Cache, head *memory.Entry) {
	selector := &purge.Selector{Kind: purge.KindTag, Value: versionTag(head.Meta.Slicing.Version), Site: head.Meta.Subject.Site}
	c.Purge("invalidation", []*purge.Selector{selector})
}

func smaller(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
