// Package index is what the agent keeps in memory about each stored entry: enough to find it, purge
// it and choose it for eviction. Headers, keys and tags stay on disk.
//
// Keys, variants, tags and clients are held as seeded 64-bit hashes. A collision can remove an entry
// early but cannot serve a wrong one, because the store compares what it reads with what was asked.
//
// The index does no locking. Plan, Select, Each, Usage and Tidy share no memory with Use, and write
// none that a lookup reads, so one long call of those may run beside lookups.
package index

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"slices"
	"strings"
	"unsafe"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// ID names an entry for as long as it is stored.
type ID [16]byte

// Slot is where an entry lies in the index. It is valid until the entry is removed; 0 is no entry.
type Slot = uint32

// Place says where the store keeps an entry.
type Place struct {
	ID     ID
	Offset int64  // of the entry's record in the journal
	Length uint32 // of that record
	Serial uint32 // completes the names of the body files
}

// Item describes an entry to Insert.
type Item struct {
	Place
	Subject    purge.Subject
	Variant    string
	Vary       string
	Part       bool
	Stale      bool
	Copies     uint8 // one bit for each compressed copy
	Cost       int64 // bytes on disk
	KeepUntil  int64 // Unix milliseconds
	InactiveMs int64
	UsedAt     int64
}

// costUnit lets 32 bits hold the cost of the largest body.
const costUnit = 256

// MaxCost is the largest cost of one entry.
const MaxCost = costUnit * math.MaxUint32

type entry struct {
	Place
	name   uint64 // hash of key and variant
	order  uint64 // rises with each insertion; 0 in a free slot
	usedAt int64
	// The numbers of the entry's groups, four bytes each, then its URL and its aliases, one a line.
	packed     string
	cost       uint32
	keepUntil  uint32 // Unix seconds
	inactive   uint32 // seconds
	hits       uint32
	partition  uint32
	vary       uint32
	prev, next Slot
	groups     uint16
	copies     uint8
	frequency  uint8
	stale      bool
	doomed     bool // purged, and waiting to be reclaimed
	inMain     bool
	compressed bool // compression has been tried
}

func (e *entry) group(i int) uint32 {
	p := e.packed[4*i : 4*i+4]
	return uint32(p[0]) | uint32(p[1])<<8 | uint32(p[2])<<16 | uint32(p[3])<<24
}

func (e *entry) in(group uint32) bool {
	for i := range int(e.groups) {
		if e.group(i) == group {
			return true
		}
	}
	return false
}

func (e *entry) url() string {
	url, _ := e.names()
	return url
}

func (e *entry) names() (url string, aliases []string) {
	url, rest, more := strings.Cut(e.packed[4*int(e.groups):], "\n")
	if more {
		aliases = strings.Split(rest, "\n")
	}
	return url, aliases
}

func (e *entry) bytes() int64 { return int64(e.cost) * costUnit }

// memory includes the entry's share of the tables, the member lists and the ghosts.
func (e *entry) memory() int64 {
	return int64(unsafe.Sizeof(*e)) + 32 + int64(len(e.packed)) + 4*int64(e.groups)
}

// Index holds the entries of one store.
type Index struct {
	seed    maphash.Seed
	entries slab[entry]
	byName  table
	byID    table
	order   uint64
	varies  texts

	hiddenUpTo uint64 // an order

	partitions
	groups
	shares
	ghosts []uint32

	doomed  []Slot   // purged one by one
	buried  []uint32 // groups that were purged whole
	pending int      // entries that are purged but not yet reclaimed

	cost   int64
	memory int64
}

// New returns an empty index.
func New() *Index {
	x := &Index{seed: maphash.MakeSeed()}
	x.varies.numbers = map[string]uint32{}
	x.byScope = map[Scope]uint32{}
	x.bySite = map[string][]uint32{}
	x.named = map[string]*site{}
	x.byName.hashOf = func(slot Slot) uint64 { return x.entries.at(slot).name }
	x.byID.hashOf = func(slot Slot) uint64 { return x.idHash(&x.entries.at(slot).ID) }
	x.byHash.hashOf = func(ref uint32) uint64 { return x.all.at(ref).hash() }
	return x
}

func (x *Index) idHash(id *ID) uint64 { return maphash.Bytes(x.seed, id[:]) }

func (x *Index) nameHash(key, variant string) uint64 {
	return x.hash(maphash.String(x.seed, key), variant)
}

func (x *Index) hash(context uint64, value string) uint64 {
	return maphash.Comparable(x.seed, [2]uint64{context, maphash.String(x.seed, value)})
}

// Len counts the entries, with those that wait to be reclaimed.
func (x *Index) Len() int { return x.entries.len() }

// Cost is the disk space of the entries, with those that wait to be reclaimed.
func (x *Index) Cost() int64 { return x.cost }

// Memory estimates the size of the index.
func (x *Index) Memory() int64 {
	return x.memory + x.varies.bytes + int64(x.all.len())*groupMemory + int64(x.lists.len())*listMemory +
		int64(len(x.sites))*siteMemory
}

// Find returns the entry of a key and variant, even a purged one.
func (x *Index) Find(key, variant string) Slot { return x.byName.find(x.nameHash(key, variant)) }

// FindID returns the entry with an id, even a purged one.
func (x *Index) FindID(id ID) Slot {
	slot := x.byID.find(x.idHash(&id))
	if slot == 0 || x.entries.at(slot).ID != id {
		return 0
	}
	return slot
}

// Hide makes the present entries invisible until Reveal. Purges still reach them.
func (x *Index) Hide() { x.hiddenUpTo = x.order }

// Reveal undoes Hide.
func (x *Index) Reveal() { x.hiddenUpTo = 0 }

// Visible reports whether the slot holds an entry that may be served.
func (x *Index) Visible(slot Slot) bool {
	return slot != 0 && x.entries.at(slot).order > x.hiddenUpTo && !x.Purged(slot)
}

// Insert adds an entry. Its id and its name must be free.
func (x *Index) Insert(item *Item) Slot {
	x.order++
	slot := x.entries.add(entry{
		Place:      item.Place,
		name:       x.nameHash(item.Subject.Key, item.Variant),
		order:      x.order,
		usedAt:     item.UsedAt,
		cost:       units(item.Cost),
		keepUntil:  seconds(item.KeepUntil),
		inactive:   seconds(item.InactiveMs),
		partition:  x.partitionFor(ScopeOf(&item.Subject, item.Part)),
		vary:       x.varies.use(item.Vary),
		copies:     item.Copies,
		compressed: item.Copies != 0,
		stale:      item.Stale,
	})
	e := x.entries.at(slot)
	hashes := x.groupHashes(make([]uint64, 0, 32), &item.Subject, e.partition)
	x.byHash.prefetch(hashes)
	packed := make([]byte, 0, 256)
	for _, hash := range hashes {
		packed = binary.LittleEndian.AppendUint32(packed, x.join(hash, slot))
		e.groups++
	}
	e.packed = string(append(packed, strings.Join(purge.Names(&item.Subject), "\n")...))
	if key := x.list(e.group(0)); key != nil {
		previous := key.vary
		key.vary = x.varies.use(item.Vary)
		x.varies.release(previous)
	}
	x.byName.insert(e.name, slot)
	x.byID.insert(x.idHash(&e.ID), slot)
	p := x.scopes.at(e.partition)
	p.members++
	p.live++
	p.liveCost += e.bytes()
	x.cost += e.bytes()
	x.memory += e.memory()
	x.admit(slot)
	return slot
}

// groupHashes lists the groups of a subject, that of its key first.
func (x *Index) groupHashes(hashes []uint64, subject *purge.Subject, partition uint32) []uint64 {
	hashes = append(hashes, x.hash(byKey, subject.Key), x.wholeHash(partition))
	if subject.Client != "" {
		hashes = append(hashes, x.hash(byClient, subject.Client))
	}
	for _, tag := range subject.Tags {
		hashes = append(hashes, x.tagHash(partition, tag))
	}
	if len(subject.Tags) == 0 {
		hashes = append(hashes, x.tagHash(partition, noTag))
	}
	parameters, partial := purge.KeyedParameters(subject)
	for _, name := range purge.Names(subject) {
		hashes = append(hashes, x.pathHash(name))
		if partial {
			hashes = append(hashes, x.joinKeyedURL(name, parameters))
		}
	}
	slices.Sort(hashes[1:])
	return slices.Compact(hashes)
}

// Removed is what is known of an entry after it has left.
type Removed struct {
	Place
	Scope  Scope
	URL    string
	Copies uint8
	Purged bool // a purge had already counted it
}

// Remove takes an entry out.
func (x *Index) Remove(slot Slot) Removed {
	e := x.entries.at(slot)
	p := x.scopes.at(e.partition)
	removed := Removed{Place: e.Place, Scope: p.Scope, URL: e.url(), Copies: e.copies, Purged: x.Purged(slot)}
	if removed.Purged {
		x.pending--
	} else {
		p.live--
		p.liveCost -= e.bytes()
	}
	x.dismiss(slot)
	x.dropIfEmpty(p.site)
	x.byName.remove(e.name, slot)
	x.byID.remove(x.idHash(&e.ID), slot)
	for i := range int(e.groups) {
		x.leave(e.group(i), e.bytes())
	}
	x.varies.release(e.vary)
	x.leavePartition(e.partition)
	x.cost -= e.bytes()
	x.memory -= e.memory()
	x.entries.release(slot)
	return removed
}

// Amend records the outcome of compressing an entry.
func (x *Index) Amend(slot Slot, place Place, cost int64, copies uint8) {
	e := x.entries.at(slot)
	before := e.bytes()
	e.Place, e.cost, e.copies, e.compressed = place, units(cost), copies, true
	growth := e.bytes() - before
	x.cost += growth
	x.weigh(e, growth)
	x.scopes.at(e.partition).liveCost += growth
	for i := range int(e.groups) {
		if l := x.list(e.group(i)); l != nil {
			l.cost += growth
		}
	}
}

// State is what the index knows of an entry beyond its record.
type State struct {
	Place
	Stale      bool
	Compressed bool // compression has been tried
	Copies     uint8
	Cost       int64
	Hits       int64
	UsedAt     int64
}

// State describes an entry.
func (x *Index) State(slot Slot) State {
	e := x.entries.at(slot)
	return State{
		Place: e.Place, Stale: x.stale(e), Compressed: e.compressed, Copies: e.copies,
		Cost: e.bytes(), Hits: int64(e.hits), UsedAt: e.usedAt,
	}
}

// Last returns the highest slot that has ever been used.
func (x *Index) Last() Slot { return x.entries.last }

// Each visits the entries that are not purged.
func (x *Index) Each(visit func(slot Slot, place Place, stale bool)) {
	for slot := Slot(1); slot <= x.entries.last; slot++ {
		if e := x.entries.at(slot); e.order != 0 && !x.Purged(slot) {
			visit(slot, e.Place, x.stale(e))
		}
	}
}

// Relocate gives every entry the journal offset that move returns.
func (x *Index) Relocate(move func(slot Slot, offset int64) int64) {
	for slot := Slot(1); slot <= x.entries.last; slot++ {
		if e := x.entries.at(slot); e.order != 0 {
			e.Offset = move(slot, e.Offset)
		}
	}
}

// Expired reports whether the slot holds an entry that was of no more use at the given time.
func (x *Index) Expired(slot Slot, now int64) bool {
	e := x.entries.at(slot)
	return e.order != 0 &&
		(now > int64(e.keepUntil)*1000 || e.inactive != 0 && now-e.usedAt > int64(e.inactive)*1000)
}

func units(cost int64) uint32 { return uint32(min((cost+costUnit-1)/costUnit, math.MaxUint32)) }

// seconds rounds up, so that the index never finds an entry expired before its record does.
func seconds(ms int64) uint32 {
	if ms <= 0 {
		return 0
	}
	return uint32(min((ms-1)/1000+1, math.MaxUint32))
}
