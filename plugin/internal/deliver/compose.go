package deliver

import (
	"net/http"
	"strconv"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/memory"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/policy"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

// Smaller bodies do not advertise ranges, which saves a header on most hits.
const rangeWorthy = 256 << 10

var (
	// A refusal must not be cached downstream with the resource's lifetime.
	lifetimeFields = []string{"Cache-Control", "Cdn-Cache-Control", "Expires"}
	// These are checksums of the whole content.
	wholeFields = []string{"Content-Md5", "Content-Digest"}
)

// Compose returns the head of the response that a request gets from a copy whose body has this size, or -1.
// A range needs the size.
func Compose(r *request.Request, c *memory.Copy, size int64, o *Outcome) *memory.Head {
	head := Label(r, c.Entry, o, c.Entry.Status)
	head.Fields = c.Entry.Fields
	head.Length = size
	if r.Partial {
		composePart(head, r, c, o)
	} else {
		describeBody(head, c)
	}
	return head
}

func describeBody(head *memory.Head, c *memory.Copy) {
	if head.Length >= 0 && head.Status != http.StatusNoContent {
		set(head, "Content-Length", strconv.FormatInt(head.Length, 10))
	}
	if c.Body.Encoding != "" {
		set(head, "Content-Encoding", c.Body.Encoding)
		setETag(head, c)
	} else if head.Length >= rangeWorthy && c.Entry.Status == http.StatusOK && c.Entry.Meta.ID != "" {
		set(head, "Accept-Ranges", "bytes")
	}
}

func setETag(head *memory.Head, c *memory.Copy) {
	if c.Entry.ETag != "" && c.Body.Encoding != "" {
		set(head, "Etag", policy.EncodedETag(c.Entry.ETag, c.Body.Encoding))
	}
}

func composePart(head *memory.Head, r *request.Request, c *memory.Copy, o *Outcome) {
	if status := precondition(r, c.Entry, o); status != 0 {
		composeBodiless(head, c, status)
		return
	}
	if WantsRanges(r, c.Entry, o) {
		ranges, status := httpx.ParseRanges(strings.Join(r.HTTP.Header["Range"], ","), head.Length, r.Reader.Settings.MaxRanges)
		if status == http.StatusPartialContent {
			composeRanges(head, c, ranges)
			return
		}
		if status != http.StatusOK {
			set(head, "Content-Range", "bytes */"+strconv.FormatInt(head.Length, 10))
			composeBodiless(head, c, status)
			return
		}
	}
	describeBody(head, c)
	if r.HTTP.Method == http.MethodHead {
		head.Length = 0
	}
}

// precondition leaves the conditions to the backend where its response is not stored, or it has seen an If-Match.
func precondition(r *request.Request, e *memory.Entry, o *Outcome) int {
	if e.Status/100 != 2 || o.Result == Refused || o.Result == Bypass || (o.Result == Miss && r.Profile.Guarded) {
		return 0
	}
	return policy.Precondition(r.HTTP.Header, e.ETag, e.LastModified, e.Date)
}

// WantsRanges reports whether the response depends on the request's Range.
func WantsRanges(r *request.Request, e *memory.Entry, o *Outcome) bool {
	return r.Ranged && e.Status == http.StatusOK && policy.RangeApplies(r.HTTP.Header, e.ETag, e.LastModified) && precondition(r, e, o) == 0
}

// composeBodiless makes a 304, 412 or 416.
func composeBodiless(head *memory.Head, c *memory.Copy, status int) {
	header := c.Entry.Header()
	policy.NotModifiedHeader(header)
	head.Status = status
	head.Length = 0
	head.Fields = fieldsWithout(header, nil)
	if status != http.StatusNotModified {
		head.Fields = fieldsWithout(header, lifetimeFields)
		set(head, "Content-Length", "0")
	}
	setETag(head, c)
}

func composeRanges(head *memory.Head, c *memory.Copy, ranges []httpx.Range) {
	header := c.Entry.Header()
	partial := httpx.LayOutRanges(ranges, head.Length, header.Get("Content-Type"))
	if head.Length >= rangeWorthy {
		set(head, "Accept-Ranges", "bytes")
	}
	head.Status = http.StatusPartialContent
	head.Fields = fieldsWithout(header, wholeFields)
	head.Partial = partial
	head.Offset = ranges[0].Start
	head.Length = ranges[0].Length
	set(head, "Content-Length", strconv.FormatInt(partial.Length, 10))
	if partial.ContentRange != "" {
		set(head, "Content-Range", partial.ContentRange)
	} else {
		set(head, "Content-Type", partial.ContentType)
	}
}

// Assembled returns the head of an ESI page, which has this header and length.
func Assembled(r *request.Request, page *memory.Entry, o *Outcome, header http.Header, length int) *memory.Head {
	head := Label(r, page, o, page.Status)
	head.Fields = fieldsWithout(header.Clone(), nil)
	head.Length = int64(length)
	return head
}

// WithCookies returns a head that also sets these.
func WithCookies(shared *memory.Head, cookies []string) *memory.Head {
	head := *shared
	head.Fields = nil
	for _, field := range shared.Fields {
		if field.Name == "Set-Cookie" {
			cookies = append(append([]string{}, field.Values...), cookies...)
		} else {
			head.Fields = append(head.Fields, field)
		}
	}
	head.Fields = append(head.Fields, memory.Field{Name: "Set-Cookie", Values: cookies})
	return &head
}

func fieldsWithout(header http.Header, names []string) []memory.Field {
	for _, name := range names {
		delete(header, name)
	}
	fields := make([]memory.Field, 0, len(header))
	for name, values := range header {
		fields = append(fields, memory.Field{Name: name, Values: values})
	}
	return fields
}
