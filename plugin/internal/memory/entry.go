package memory

import (
	"net/http"
	"strings"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// What the structures around an entry's text cost, as measured on a 64-bit heap.
const (
	entryOverhead = 760
	fieldOverhead = 56
	bodyOverhead  = 150
	termOverhead  = 72
)

// VersionField is the stored header that holds an entry's configuration version. No visitor gets it.
const VersionField = "X-Lscache-Mark"

// VersionLines returns the lines of VersionField. A second one says that the lifetime is a guess; earlier releases read only the first.
func VersionLines(version string, guessed bool) []string {
	if guessed {
		return []string{version, "guessed"}
	}
	return []string{version}
}

// MinCompressed is the size below which a body is always sent as it is.
const MinCompressed = 256

// Field is a header, ready to be assigned. Responses share Values, so its capacity is its length.
type Field struct {
	Name   string
	Values []string
}

// Entry is the head of a stored response. The fields up to Literal do not change once it is in a tier.
type Entry struct {
	Meta    *wire.Entry // without its headers and bodies
	Spec    *request.Spec
	Fields  []Field
	Status  int
	Backed  bool   // the agent has it too
	Version string // its configuration version; see request.Version

	ETag, LastModified, Date string

	Guessed bool // see policy.Verdict
	Literal bool // neither a template nor the head of slices

	fieldsSize int

	// The rest is guarded by the tier's lock. What is exported is for package fastpath.
	Bodies      []*Body // the body as it was put comes first
	Brotli      *Body   // what choose gives browsers; may be nil
	document    *esi.Document
	FreshUntil  int64 // 0 after a stale purge
	DropAt      int64 // when even a stale entry must go
	usedAt      int64
	touchedAt   int64
	MarkAt      int64    // until then, the fast path counts a hit without MarkUsed
	Visited     bool     // since the sieve's hand last passed
	touched     bool     // it is in the tier's list of that name
	lacksCopies bool     // one of the unreported hits would have taken a compressed copy
	Unreported  int64    // hits that the agent has not been told of
	accesses    [3]int32 // hits in the last three parts of the lifetime, for a rule's extend
	headSize    int64
	Serial      int64 // tells it from every other entry that its tier has had
	place       int   // in the sieve of heads; 0 outside a tier
	postings    []int // its places in the index
	specUse     *SpecUse

	standInUntil int64 // 0 unless it is, or will be, in doubt
}

// Body is one representation of an entry. Only its data comes and goes.
type Body struct {
	Encoding  string
	Size      int64  // -1 while it is unknown
	Path      string // below the agent's folder, or empty
	Offset    int64
	Checksums []byte

	Data         []byte
	Prebuilt     []*Prebuilt // newest first
	prebuiltSize int64
	Visited      bool
	place        int   // 0 while the data is not in memory
	readAt       int64 // the tier's odometer at the last read from disk
}

// NewEntry takes over meta, whose headers are in header.
func NewEntry(meta *wire.Entry, header http.Header, spec *request.Spec) *Entry {
	e := new(Entry)
	e.Meta = meta
	e.Spec = spec
	e.Status = int(meta.Status)
	e.Literal = !meta.ESI && meta.Slicing == nil
	e.DropAt = meta.KeepUntil
	if !meta.PurgedStale {
		e.FreshUntil = meta.FreshUntil
	}
	setFields(e, header)
	addBodies(e, meta.Bodies)
	meta.Headers = nil
	meta.Bodies = nil
	return e
}

// Sibling returns a new entry for the same response with other bodies, and shares the fields.
func Sibling(other *Entry, bodies []*wire.Body) *Entry {
	e, meta := new(Entry), *other.Meta
	e.Meta = &meta
	e.Spec = other.Spec
	e.Fields = other.Fields
	e.Status = other.Status
	e.Version = other.Version
	e.ETag = other.ETag
	e.LastModified = other.LastModified
	e.Date = other.Date
	e.Guessed = other.Guessed
	e.Literal = other.Literal
	e.fieldsSize = other.fieldsSize
	e.DropAt = meta.KeepUntil
	e.FreshUntil = meta.FreshUntil
	addBodies(e, bodies)
	return e
}

// FromAgent takes over an entry that the agent sent.
func FromAgent(meta *wire.Entry, spec *request.Spec) *Entry {
	header := make(http.Header, len(meta.Headers))
	for _, field := range meta.Headers {
		header[field.Name] = append(header[field.Name], string(field.Value))
	}
	e := NewEntry(meta, header, spec)
	e.Backed = true
	return e
}

func setFields(e *Entry, header http.Header) {
	// A header's values share one array, which would keep those of deleted fields alive.
	stored := header.Clone()
	e.Version = stored.Get(VersionField)
	e.Guessed = len(stored[VersionField]) > 1
	delete(stored, VersionField)
	e.ETag = stored.Get("Etag")
	e.LastModified = stored.Get("Last-Modified")
	e.Date = stored.Get("Date")
	fields, i := make([]Field, len(stored)), 0
	for name, values := range stored {
		fields[i].Name = name
		fields[i].Values = values
		i++
		if len(values) == 1 {
			e.fieldsSize += len(name) + len(values[0])
		} else {
			e.fieldsSize += len(name) + len(strings.Join(values, ""))
		}
	}
	e.Fields = fields
}

// sizeOfHead needs the tier's lock, once the entry is in one.
func sizeOfHead(e *Entry) int64 {
	meta := e.Meta
	subject := meta.Subject
	size := entryOverhead + e.fieldsSize + fieldOverhead*len(e.Fields) + len(subject.URL) + len(meta.Vary) + len(e.Version) + termOverhead*(len(subject.Tags)+2) +
		2*(len(subject.Key)+len(meta.Variant)+len(strings.Join(subject.Tags, "")))
	if meta.VaryDigests != nil {
		size += fieldOverhead*len(meta.VaryDigests) + len(strings.Join(meta.VaryDigests, ""))
	}
	for _, body := range e.Bodies {
		size += bodyOverhead + len(body.Path) + len(body.Checksums) + int(body.prebuiltSize)
	}
	return int64(size)
}

func addBodies(e *Entry, bodies []*wire.Body) {
	for _, body := range bodies {
		added := new(Body)
		added.Encoding = body.Encoding
		added.Size = body.Size
		e.Bodies = append(e.Bodies, added)
		if body.Path != "" || body.Checksums != nil {
			locate(added, body)
		}
		if int64(len(body.Data)) == body.Size {
			added.Data = whole(body.Data)
		}
		if body.Encoding == "br" && e.Bodies[0].Size >= MinCompressed {
			e.Brotli = added
		}
	}
}

func locate(body *Body, stored *wire.Body) {
	// The copy lets go of the reply that the checksums were cut from.
	body.Checksums = append([]byte(nil), stored.Checksums...)
	body.Offset = stored.Offset
	if !strings.Contains(stored.Path, "..") {
		body.Path = stored.Path
	}
}

// whole tells an empty body from an absent one, which is nil.
func whole(data []byte) []byte {
	if data == nil {
		return []byte{}
	}
	return data
}

// JudgedAt returns the time by which an entry's lifetime is judged. A request may have read the clock
// before the entry was born, and one that must be revalidated for each visitor would then pass for fresh.
func JudgedAt(e *Entry, now int64) int64 {
	if now < e.Meta.BornAt {
		return e.Meta.BornAt
	}
	return now
}

// Header returns the headers in a new map.
func (e *Entry) Header() http.Header {
	header := make(http.Header, len(e.Fields)+4)
	for _, field := range e.Fields {
		header[field.Name] = field.Values
	}
	return header
}

// StoredHeader is Header with the version, for an entry that replaces this one.
func StoredHeader(e *Entry) http.Header {
	header := e.Header()
	if e.Version != "" {
		header[VersionField] = VersionLines(e.Version, e.Guessed)
	}
	return header
}

// OriginETag returns the backend's own tag for an entry, or "".
func OriginETag(e *Entry) string {
	if len(e.Meta.OriginETag) > 0 {
		return string(e.Meta.OriginETag)
	}
	if e.ETag != MadeUpETag(e.Meta.ID) {
		return e.ETag
	}
	return ""
}

// MadeUpETag is what a rule's etag option gives a response that has none.
func MadeUpETag(id string) string {
	return `"` + id + `"`
}

// SizeOf returns the length of the response's body, or -1.
func SizeOf(e *Entry, body *Body) int64 {
	if e.Meta.Slicing != nil {
		return e.Meta.Slicing.TotalSize
	}
	return body.Size
}

// Choose returns the body in the first of the encodings that has one.
func Choose(e *Entry, encodings []string) *Body {
	if e.Bodies[0].Size < MinCompressed {
		return e.Bodies[0]
	}
	for _, encoding := range encodings {
		for _, body := range e.Bodies {
			if body.Encoding == encoding {
				return body
			}
		}
	}
	if len(encodings) > 0 && len(e.Bodies) == 1 && e.Meta.Compressible {
		e.lacksCopies = true
	}
	return e.Bodies[0]
}

// Copy is an entry with one of its bodies, as they were at one moment.
type Copy struct {
	Entry      *Entry
	Body       *Body
	Data       []byte        // nil if the body is not in memory
	Document   *esi.Document // the entry as ESI needs it, if it has been used so before
	FreshUntil int64         // 0 after a stale purge
	Passing    bool          // the entry is not going into a tier
}

func copyWith(e *Entry, body *Body) *Copy {
	c := new(Copy)
	c.Entry = e
	c.Body = body
	c.Data = body.Data
	c.Document = e.document
	c.FreshUntil = e.FreshUntil
	return c
}

// Loose returns a copy of an entry that is not in a tier yet.
func Loose(e *Entry, encodings []string) *Copy {
	if encodings == nil {
		return copyWith(e, e.Bodies[0])
	}
	return copyWith(e, Choose(e, encodings))
}

// IsPrivate reports whether an entry is for one visitor alone: the backend has called it private, or it is a member's own copy.
func IsPrivate(e *Entry) bool {
	return e.Meta.Subject.Client != "" || request.IsOwnKey(e.Meta.Subject.Key)
}

// NeverFresh reports an entry each of whose uses must be revalidated.
func NeverFresh(e *Entry) bool {
	return e.Meta.FreshUntil <= e.Meta.BornAt
}

// ServesOnError reports whether a stale copy, which may be nil, stands in for a backend that fails (RFC 5861, 4).
func ServesOnError(c *Copy, now int64) bool {
	return c != nil && JudgedAt(c.Entry, now) < c.Entry.Meta.FreshUntil+c.Entry.Meta.StaleIfErrorMs
}
