package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/request"

// This file keeps the responses that package fastpath has prebuilt. They hang on the body that they
// send, so they leave the tier with it, and their size counts towards the tier's limit.

const (
	// A body keeps this many: the whole response, and a few for conditions and ranges.
	maxPrebuilt = 4

	// What the structures around their text cost, as measured on a 64-bit heap.
	prebuiltOverhead      = 420
	prebuiltFieldOverhead = 44
)

// Prebuilt is a response that is ready to be sent again.
type Prebuilt struct {
	Form  string // the method, conditions and range of the requests that get it
	Table int    // of the router whose settings have accepted the entry
	Head  *Head
	Site  *SiteHits
	Parts []*Fragment // of an assembled ESI page, whose whole body is then in Data

	// These are guarded by the tier's lock.
	Seconds int64    // the age that Values has
	Names   []string // of the whole header, with Age first; nil until the first use
	Values  [][]string
	Data    []byte // what follows the head, if the body is in memory
}

// Fragment names an entry that went into a page, without keeping it alive.
type Fragment struct {
	Key, Name string
	Serial    int64
	Spec      *request.Spec // the key's; with another, another variant may be the right one
}

// AddPrebuilt keeps a response with a body of an entry that is still in the tier. It needs the lock.
func AddPrebuilt(t *Tier, e *Entry, body *Body, added *Prebuilt) {
	size := int64(len(added.Data))
	if !holds(t, e) || (added.Parts != nil && (body.place == 0 || size > t.limits.ObjectSize || size > t.limits.Bytes/(2*bodyShare))) {
		return
	}
	kept := []*Prebuilt{added}
	for _, other := range body.Prebuilt {
		// A body on disk keeps one, so that heads stay small.
		if len(kept) < maxPrebuilt && body.Data != nil && (other.Form != added.Form || other.Table != added.Table) {
			kept = append(kept, other)
		}
	}
	setPrebuilt(t, e, body, kept)
	makeRoom(t, 0, 0, 0)
}

// setPrebuilt charges the responses to the entry's head.
func setPrebuilt(t *Tier, e *Entry, body *Body, kept []*Prebuilt) {
	size := 0
	for _, p := range kept {
		size += prebuiltOverhead + len(p.Form) + prebuiltFieldOverhead*(len(p.Head.Fields)+len(p.Head.Overrides))
		if p.Parts != nil {
			size += len(p.Data)
		}
		for _, part := range p.Parts {
			size += termOverhead + 2*len(part.Name)
		}
	}
	grown := int64(size) - body.prebuiltSize
	body.Prebuilt = kept
	body.prebuiltSize = int64(size)
	e.headSize += grown
	t.headBytes += grown
}

// movePrebuilt follows a body between memory and disk, which the header of a hit names.
func movePrebuilt(t *Tier, e *Entry, body *Body) {
	if len(body.Prebuilt) == 0 {
		return
	}
	newest := body.Prebuilt[0]
	if newest.Parts != nil {
		setPrebuilt(t, e, body, nil)
		return
	}
	newest.Names = nil
	newest.Data = nil
	newest.Seconds = -1
	setPrebuilt(t, e, body, []*Prebuilt{newest})
}

// ChargeTable counts bytes that a router's fast path has taken, or with a negative number given back.
// It reports whether all routers together are within their share of the tier. It needs the lock.
func ChargeTable(t *Tier, bytes int64) bool {
	t.tableBytes += bytes
	if bytes > 0 {
		makeRoom(t, 0, 0, 0)
	}
	return t.tableBytes <= t.limits.Bytes/bodyShare
}

// Hits is what the fast path has answered.
type Hits struct {
	Memory, MemoryBytes int64
	Disk, DiskBytes     int64
	Fragments           int64 // in the ESI pages among them
}

// TakeHits returns those since the last call.
func TakeHits(t *Tier) *Hits {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	hits := t.Hits
	t.Hits = &Hits{}
	return hits
}
