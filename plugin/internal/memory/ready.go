package memory

import (
	"sort"
	"strconv"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/httpx"
)

// A body keeps this many ready responses: the whole, and a few for conditions and ranges.
const maxReady = 4

// Head is the head of a response as package reply has composed it. It never changes.
type Head struct {
	Status    int
	Fields    []Field // these add to what earlier middlewares have set
	Overrides []Field // these replace it
	BornAt    int64   // 0: the response gets no Age of the cache's

	// The part of the body that follows. A negative length is all from the offset on.
	Offset, Length int64
	Partial        *httpx.Partial // set for a 206

	site *SiteHits // set by Teach
}

// Age returns a response's Age header, or nil.
func Age(head *Head, now int64) []string {
	if head.BornAt == 0 {
		return nil
	}
	if now < head.BornAt {
		now = head.BornAt
	}
	return []string{strconv.FormatInt((now-head.BornAt)/1000, 10)}
}

// Part returns what a response takes of a whole body, or nil.
func Part(head *Head, data []byte) []byte {
	if head.Length <= 0 {
		return nil
	}
	return data[head.Offset : head.Offset+head.Length]
}

// readyFor is a response, with the form of the requests that get it.
type readyFor struct {
	form     string
	table    int // the one that taught it, whose settings accept the entry
	response *Head

	// Guarded by the tier's lock.
	seconds int64    // the age that values has
	names   []string // of the whole header, with Age first; nil until it is rehearsed
	values  [][]string
	data    []byte // what follows the head, if the body is in memory
}

// rehearse needs the tier's lock.
func rehearse(table *Table, known *readyFor, body *Body) {
	header := table.Rehearse(known.response, body.Data != nil)
	delete(header, "Age")
	names := append(make([]string, 0, 1+len(header)), "Age")
	for name := range header {
		names = append(names, name)
	}
	sort.Strings(names[1:])
	known.names = shareNames(table, names)
	known.values = make([][]string, len(names))
	for i, name := range names {
		known.values[i] = header[name]
	}
	if known.data == nil && body.Data != nil {
		known.data = Part(known.response, body.Data)
	}
}

// forgetRehearsals follows a body's move between memory and disk, which its hits name.
func forgetRehearsals(body *Body) {
	for _, known := range body.ready {
		known.names = nil
		known.data = nil
		known.seconds = -1
	}
}

func addReady(body *Body, added *readyFor) {
	kept := []*readyFor{added}
	for _, other := range body.ready {
		// A body on disk keeps one, so that heads stay small.
		if len(kept) < maxReady && body.Data != nil && differ(other, added) {
			kept = append(kept, other)
		}
	}
	body.ready = kept
}

func differ(a, b *readyFor) bool {
	return a.form != b.form || a.table != b.table
}
