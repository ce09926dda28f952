package memory

import (
	"net/http"
	"strings"
	"sync/atomic"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
)

const (
	maxTableBytes      = 1 << 20
	rowOverhead        = 300
	maxSignatureLength = 4096
	maxUnsigned        = 256
)

var (
	// A probe reads these for itself.
	probedHeaders = []string{"Cookie", "If-None-Match", "If-Modified-Since", "Range"}
	// Knowing these from the start saves most first requests a turn of learning.
	commonHeaders = []string{
		"Accept", "Accept-Language", "User-Agent", "Referer", "X-Real-Ip", "X-Forwarded-For", "X-Forwarded-Server", "Cache-Control",
	}

	tables = new(int64)
)

// Table remembers what package request has made of one router's recent requests, by their signature.
// A signature holds every header, until the header is known to play no part.
type Table struct {
	Disk *Disk
	// Rehearse returns the whole header of a hit, but for its Age. Package reply sets it.
	Rehearse func(head *Head, inMemory bool) http.Header

	number int
	reader *request.Reader
	tier   *Tier
	stems  []string

	// Guarded by the tier's lock.
	unsigned map[string]bool // replaced, never changed
	profiles map[string]*request.Profile
	variants map[string][]string // by signature, Spec and the Spec's inputs
	names    map[string][]string // lists of header names, by their text
	bytes    int
}

// NewTable returns an empty table for probes of a disk's tier.
func NewTable(reader *request.Reader, disk *Disk) *Table {
	table := &Table{Disk: disk, number: int(atomic.AddInt64(tables, 1)), reader: reader, tier: disk.Tier, stems: reader.Keys.VaryStems}
	table.unsigned = withUnsigned(nil, nil)
	for _, name := range commonHeaders {
		if !request.ProfiledBySetting(reader, name) {
			table.unsigned[name] = true
		}
	}
	forget(table)
	return table
}

func forget(table *Table) {
	table.profiles = map[string]*request.Profile{}
	table.variants = map[string][]string{}
	table.names = map[string][]string{}
	table.bytes = 0
}

func unprofiled(reader *request.Reader, names []string) []string {
	var rest []string
	for _, name := range names {
		if !request.Profiled(reader, name) {
			rest = append(rest, name)
		}
	}
	return rest
}

func withUnsigned(known map[string]bool, names []string) map[string]bool {
	unsigned := map[string]bool{}
	if len(known) < maxUnsigned {
		for name := range known {
			unsigned[name] = true
		}
	}
	for _, name := range append(names, probedHeaders...) {
		unsigned[name] = true
	}
	return unsigned
}

// LearnProfile returns the profile of a probe's request, whose signature was new.
func LearnProfile(p *Probe) *request.Profile {
	table, req := p.Table, p.Request
	profile := request.ProfileOf(table.reader, req)
	// Without X-Forwarded-Proto the scheme comes from the connection, which no signature covers.
	if p.signature == "" || len(p.signature) > maxSignatureLength || len(req.Header["X-Forwarded-Proto"]) == 0 {
		return profile
	}
	var signed []string
	for name := range req.Header {
		if !p.unsigned[name] {
			signed = append(signed, name)
		}
	}
	needless := unprofiled(table.reader, signed)
	table.tier.Mu.Lock()
	defer table.tier.Mu.Unlock()
	if needless != nil {
		table.unsigned = withUnsigned(table.unsigned, needless)
	} else {
		makeRoomFor(table, p.signature)
		table.profiles[p.signature] = profile
	}
	return profile
}

func makeRoomFor(table *Table, name string) {
	if table.bytes > maxTableBytes {
		forget(table)
	}
	table.bytes += rowOverhead + 2*len(name)
}

// shareNames needs the tier's lock. A site's responses have only a few sets of fields.
func shareNames(table *Table, names []string) []string {
	text := strings.Join(names, " ")
	if table.names[text] == nil {
		makeRoomFor(table, text)
		table.names[text] = names
	}
	return table.names[text]
}

// Teach lets later probes that are like this one have the response that the long way has composed
// for a fresh copy.
func Teach(p *Probe, r *request.Request, found *Copy, response *Head) {
	if repeats(found.Entry, response) && leadsTo(p, r, found.Entry, response) {
		t := p.Table.tier
		t.Mu.Lock()
		addReady(found.Body, &readyFor{form: p.form, table: p.Table.number, response: response, seconds: -1})
		t.Mu.Unlock()
	}
}

// leadsTo reports whether later probes that are like this one will find an entry, and sees to it where
// they need its variants. It gives the response its site. An entry with inactive needs the time of each hit.
func leadsTo(p *Probe, r *request.Request, e *Entry, response *Head) bool {
	if p.key != r.Key || p.spec != request.SpecText(e.Spec) || len(p.form)+len(p.inputs) > maxSignatureLength || e.Meta.InactiveMs != 0 {
		return false
	}
	var variants []string
	if e.Spec != nil {
		if !request.Repeatable(r.Visitor, e.Spec) {
			return false
		}
		variants = request.Variants(r.Visitor, e.Spec)
	}
	table := p.Table
	table.tier.Mu.Lock()
	if variants != nil {
		makeRoomFor(table, p.inputs)
		table.variants[p.inputs] = variants
	}
	response.site = CounterOf(table.tier, e.Meta.Subject.Site)
	table.tier.Mu.Unlock()
	return true
}

// repeats leaves out what is put together for each request.
func repeats(e *Entry, response *Head) bool {
	return e.Literal && (response.Partial == nil || response.Partial.ContentRange != "")
}
