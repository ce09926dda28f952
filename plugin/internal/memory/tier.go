// Package memory is the plugin's memory tier.
//
// It keeps heads and bodies apart. A head is small and saves a call to the agent, so when room is
// short a body goes first, and its head still says where the bytes lie on disk.
package memory

import (
	"math"
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/esi"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/request"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// Telling the agent of a hit costs as much as the hit. Once a report has this many entries, it takes
// only those that have been in none for touchMs.
const (
	eagerTouches = 64
	touchMs      = 60 * 1000
)

// Limits are the caps of a tier.
type Limits struct {
	Bytes      int64
	Entries    int
	ObjectSize int64
	Variants   int
}

// Tier holds the entries of one middleware. Its exported fields are for package fastpath, which cannot afford a call for each.
type Tier struct {
	Mu           sync.Mutex // guards all below, and what changes in the entries
	limits       Limits
	TrustedUntil int64 // the end of the lease, as calendar time

	Entries  map[string]*Entry   // by key + variant
	Specs    map[string]*SpecUse // by key; only those with a Spec
	index    map[string]int      // by term: the newest node of its list
	awaiting map[string]*Entry   // by id; those whose compressed copies may still come
	touched  []*Entry            // those with unreported hits

	nodes      *nodes
	heads      *sieve
	bodies     *sieve
	headBytes  int64
	bodyBytes  int64
	tableBytes int64 // of the routers' fast paths
	odometer   int64 // bytes read from disk so far
	admitted   int64 // entries so far

	Hits     *Hits
	sites    map[string]*SiteHits
	Followed map[string]bool // as FollowAll was given it; nil while nobody follows requests
}

// SpecUse is a key's Spec, which lives as long as an entry has it.
type SpecUse struct {
	Spec    *request.Spec
	entries int
}

// NewTier returns an empty tier that trusts its entries.
func NewTier(limits Limits) *Tier {
	t := &Tier{limits: limits, TrustedUntil: math.MaxInt64, Hits: &Hits{}, sites: map[string]*SiteHits{}}
	t.reset()
	return t
}

func (t *Tier) reset() {
	t.Entries = map[string]*Entry{}
	t.Specs = map[string]*SpecUse{}
	t.index = map[string]int{}
	t.nodes = newNodes()
	t.awaiting = map[string]*Entry{}
	t.heads = &sieve{}
	t.bodies = &sieve{}
	t.headBytes = 0
	t.bodyBytes = 0
}

// Clear empties the tier at once, however much it holds.
func (t *Tier) Clear() {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	t.reset()
}

// SetLimits changes the caps.
func (t *Tier) SetLimits(limits Limits) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	t.limits = limits
	makeRoom(t, 0, 0, 0)
}

// TrustUntil makes Find come up empty from the given time on.
func (t *Tier) TrustUntil(when int64) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	t.TrustedUntil = when
}

// Find returns the visitor's entry for a key, fresh or stale, in the best of the encodings; or nil.
func Find(t *Tier, primary string, visitor *request.Visitor, encodings []string, now int64) *Copy {
	var found *Copy
	t.Mu.Lock()
	if e := entryFor(t, primary, visitor); e != nil {
		found = useEntry(t, e, encodings, now)
	}
	t.Mu.Unlock()
	return found
}

func useEntry(t *Tier, e *Entry, encodings []string, now int64) *Copy {
	if now >= e.DropAt {
		e = standInFor(t, e, now)
	}
	if e == nil || now >= e.DropAt || now >= t.TrustedUntil || e.Meta.BornAt > now+maxAheadMs {
		return nil
	}
	found := Loose(e, encodings)
	MarkUsed(t, e, found.Body, now)
	return found
}

func entryFor(t *Tier, primary string, visitor *request.Visitor) *Entry {
	if use := t.Specs[primary]; use != nil {
		return findVariant(t, primary, visitor, use.Spec)
	}
	return t.Entries[primary+visitor.Variant]
}

// findVariant lets go of the lock while it hashes.
func findVariant(t *Tier, primary string, visitor *request.Visitor, spec *request.Spec) *Entry {
	t.Mu.Unlock()
	variants := request.Variants(visitor, spec)
	t.Mu.Lock()
	for _, variant := range variants {
		if e := t.Entries[primary+variant]; e != nil {
			return e
		}
	}
	return nil
}

// MarkUsed records a hit for eviction and for the agent. It needs the lock.
func MarkUsed(t *Tier, e *Entry, body *Body, now int64) {
	e.Unreported++
	e.Visited = true
	body.Visited = true
	e.usedAt = now
	e.MarkAt = now + markMs
	if (!e.touched && (len(t.touched) < eagerTouches || now-e.touchedAt > touchMs)) || e.Meta.InactiveMs != 0 {
		touch(t, e)
	}
}

func touch(t *Tier, e *Entry) {
	if e.Backed && !e.touched {
		e.touched = true
		e.touchedAt = e.usedAt
		t.touched = append(t.touched, e)
	}
	if e.Meta.InactiveMs != 0 {
		e.postponeDrop()
	}
}

func (e *Entry) postponeDrop() {
	e.DropAt = e.Meta.KeepUntil
	if idleAt := e.usedAt + e.Meta.InactiveMs; idleAt < e.DropAt {
		e.DropAt = idleAt
	}
}

// Copy returns an entry, which need not be in the tier, in the best of the encodings.
func (t *Tier) Copy(e *Entry, encodings []string) *Copy {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return Loose(e, encodings)
}

// Bodies describes an entry's bodies, with the data that is at hand, for an entry that replaces it.
func (t *Tier) Bodies(e *Entry) []*wire.Body {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return bodiesOf(e)
}

func bodiesOf(e *Entry) []*wire.Body {
	var bodies []*wire.Body
	for _, b := range e.Bodies {
		bodies = append(bodies, &wire.Body{Encoding: b.Encoding, Size: b.Size, Checksums: b.Checksums, Path: b.Path, Offset: b.Offset, Data: b.Data})
	}
	return bodies
}

// SpecOf returns what the tier knows of a key's variants.
func SpecOf(t *Tier, primary string) *request.Spec {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if use := t.Specs[primary]; use != nil {
		return use.Spec
	}
	return nil
}

// KeepDocument saves parsing an ESI page or fragment at its next hit. It goes when the body does.
func (t *Tier) KeepDocument(e *Entry, document *esi.Document) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if e.Bodies[0].Data != nil {
		e.document = document
	}
}

// CountAccess records a hit in one of the three last parts of an entry's lifetime, unless part is
// negative, and reports whether those parts saw rising use.
func (t *Tier) CountAccess(e *Entry, part int) bool {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if part >= 0 {
		e.accesses[part]++
	}
	return e.accesses[2] > e.accesses[1] && e.accesses[1] > e.accesses[0]
}

// Touches returns the hits since the last call, on the entries that the agent has.
func (t *Tier) Touches() []*wire.Touch {
	t.Mu.Lock()
	touched := t.touched
	t.touched = nil
	t.Mu.Unlock()

	var touches []*wire.Touch
	for _, e := range touched {
		t.Mu.Lock()
		hits, at, served := e.Unreported, e.usedAt, !e.lacksCopies
		e.lacksCopies = false
		e.Unreported = 0
		e.touched = false
		e.MarkAt = 0
		t.Mu.Unlock()
		touches = append(touches, &wire.Touch{Key: e.Meta.Subject.Key, Variant: e.Meta.Variant, Hits: hits, At: at, NeedsNoCopies: served})
	}
	return touches
}

// Use returns the tier's size.
func (t *Tier) Use() *wire.MemoryUse {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return &wire.MemoryUse{Bytes: t.tableBytes + t.headBytes + t.bodyBytes, MaxBytes: t.limits.Bytes, Entries: int64(len(t.Entries))}
}

// The fast path marks an entry as used at most this often.
const markMs = 1000
