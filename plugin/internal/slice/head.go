// Package slice keeps a large object in parts, which are fetched as visitors ask for them.
//
// A sliced object is a head entry without a body, and one entry for each slice that has been asked for.
// The head alone is judged, expires and is revalidated. Its random version is part of every slice's
// key, so slices of two versions cannot meet, and none can be reached once the head is gone.
package slice

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fetch"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/fill"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/storage"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Object is one request's way to the slices of its URL.
type Object struct {
	Request *request.Request
	Places  *storage.Places
	Fetch   fetch.RangeFetcher
}

// Seek returns where the first fetch of an object starts, to answer the request soonest.
func Seek(r *request.Request) int64 {
	offset, known := httpx.FirstOffset(r.HTTP.Header.Get("Range"))
	if !r.Ranged || !known || offset >= r.Reader.Settings.MaxObjectSize {
		return 0
	}
	size := r.Reader.Settings.SliceSize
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

// FirstRange returns the Range header from a seek to the end of its slice.
func FirstRange(seek, sliceSize int64) string {
	return httpx.RangeHeader(seek, seek-seek%sliceSize+sliceSize)
}

// Whole reads the 206 to a FirstRange. It returns the head of the whole object and its length, or nil
// if the backend has sent other bytes than were asked for.
func Whole(part *fetch.Response, seek, sliceSize int64) (*fetch.Response, int64) {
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

// Versioned reports whether a later response would show that the object has changed.
func Versioned(header http.Header) bool {
	etag := header.Get("Etag")
	return header["Last-Modified"] != nil || (etag != "" && !strings.HasPrefix(etag, "W/"))
}

// SameVersion reports whether a response is of the object that a head describes.
func SameVersion(head *memory.Entry, header http.Header, total int64) bool {
	etag, modified := header.Get("Etag"), header.Get("Last-Modified")
	return head.Meta.Slicing != nil && total == head.Meta.Slicing.TotalSize && (etag != "" || modified != "") &&
		etag == memory.OriginETag(head) && (modified == "" || modified == head.LastModified)
}

// AsHead turns the description of an entry into that of a head.
func AsHead(meta *wire.Entry, sliceSize, total int64) {
	subject := *meta.Subject
	subject.Tags = append(subject.Tags[:len(subject.Tags):len(subject.Tags)], versionTag(meta.ID))
	meta.Subject = &subject
	meta.Compressible = false
	meta.Slicing = &wire.Slicing{Version: meta.ID, SliceSize: sliceSize, TotalSize: total}
}

// StoreHead stores and shares a head. It returns the sink for the first response's own bytes, for
// which the caller has taken a slot of maxFills.
func StoreHead(o *Object, a *storage.Attempt, w *storage.Writer, seek int64) *fetch.Sink {
	w.Memory = true
	w.Buffer = fill.NewBuffer(0, 0)
	head, size := w.Entry([]*wire.Body{{}}), w.Meta.Slicing.SliceSize

	// The slice's flight and claim come first, so that whoever learns of the head finds it under way.
	name := keyOf(o, head, seek/size)
	flight, _ := storage.Join(a.Cache, name)
	claim := storage.LookUp(a.Cache, a.Fence, &storage.Query{Settings: o.Request.Reader.Settings, Key: name, Visitor: anybody, Claim: true}).Claim
	first := startFill(o, &storage.Attempt{Cache: a.Cache, Fence: a.Fence, Flight: flight, Claim: claim}, head, seek/size, seek%size)
	storage.Begin(a.Cache, w)
	fill.Seal(w.Buffer)
	storage.Commit(w)
	storage.MarkStorable(a)
	storage.Share(a, &storage.Offer{Entry: head})
	if a.Stale != nil && a.Stale.Entry.Meta.Slicing != nil {
		host.Go(func() { purgeVersion(a.Cache, a.Stale.Entry) })
	}
	return &fetch.Sink{
		Write: func(data []byte) error { return fill.Write(wanted(first), data) },
		End:   func(complete bool) { finishWanted(first, complete) },
	}
}

func keyOf(o *Object, head *memory.Entry, index int64) string {
	return request.SliceKey(o.Request, head.Meta.Slicing.Version, index)
}

// versionTag is on a head and all its slices.
func versionTag(version string) string {
	return "slices:" + version
}

func purgeVersion(c *storage.Cache, head *memory.Entry) {
	selector := &purge.Selector{Kind: purge.KindTag, Value: versionTag(head.Meta.Slicing.Version), Site: head.Meta.Subject.Site}
	c.Purge("invalidation", []*purge.Selector{selector})
}

func smaller(a, b int64) int64 {
	if a < b {
		return a
	}
	return b
}
