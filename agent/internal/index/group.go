package index

import (
	"cmp"
	"slices"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// What the members of a group share.
const (
	byKey = iota + 1
	byPath
	byClient
	byPartition
	byTag // within one partition
	byKeyedURL
)

const (
	listBit     = 1 << 31
	groupMemory = 24
	listMemory  = 72
)

// group is a set of entries. Most have one member, which ref names; the others refer to a list.
type group struct {
	low, high uint32
	ref       uint32
}

func (g *group) hash() uint64 { return uint64(g.high)<<32 | uint64(g.low) }

type list struct {
	// A member that leaves stays in slots until Tidy, and its slot may come back as a new member.
	slots       []Slot
	members     int
	cost        int64
	staleBefore uint64 // members with a lower order are stale
	vary        uint32 // in the group of a key: that of its latest entry
	buried      bool   // every member is purged, and the group is out of the table
	untidy      bool
}

type groups struct {
	all         slab[group]
	lists       slab[list]
	byHash      table
	untidy      []uint32
	staleGroups int
	// The lists of parameters in the rules' keys that leave out the rest of the query.
	keyedParameters []string
}

func (x *Index) pathHash(url string) uint64 {
	return x.hash(byPath, purge.FoldPath(url))
}

func (x *Index) wholeHash(partition uint32) uint64 {
	return x.hash(uint64(partition)<<8|byPartition, "")
}

func (x *Index) tagHash(partition uint32, tag string) uint64 {
	return x.hash(uint64(partition)<<8|byTag, tag)
}

// list returns nil for a group that has had only one member.
func (x *Index) list(ref uint32) *list {
	if g := x.all.at(ref); g.ref&listBit != 0 {
		return x.lists.at(g.ref &^ listBit)
	}
	return nil
}

func (x *Index) size(ref uint32) int {
	if ref == 0 {
		return 0
	}
	if l := x.list(ref); l != nil {
		return l.members
	}
	return 1
}

func (x *Index) join(hash uint64, slot Slot) uint32 {
	ref := x.byHash.find(hash)
	if ref == 0 {
		ref = x.all.add(group{low: uint32(hash), high: uint32(hash >> 32), ref: slot})
		x.byHash.insert(hash, ref)
		return ref
	}
	if g := x.all.at(ref); g.ref&listBit == 0 {
		first := list{slots: []Slot{g.ref}, members: 1, cost: x.entries.at(g.ref).bytes()}
		g.ref = x.lists.add(first) | listBit
	}
	l := x.list(ref)
	l.slots = append(l.slots, slot)
	l.members++
	l.cost += x.entries.at(slot).bytes()
	return ref
}

func (x *Index) leave(ref uint32, cost int64) {
	g, l := x.all.at(ref), x.list(ref)
	if l != nil && l.members > 1 {
		l.members--
		l.cost -= cost
		if !l.untidy && !l.buried && len(l.slots) > l.members*3/2+4 {
			l.untidy = true
			x.untidy = append(x.untidy, ref)
		}
		return
	}
	if l == nil || !l.buried {
		x.byHash.remove(g.hash(), ref)
	}
	if l != nil {
		if l.staleBefore != 0 {
			x.staleGroups--
		}
		x.varies.release(l.vary)
		x.lists.release(g.ref &^ listBit)
	}
	x.all.release(ref)
}

// eachMember visits the members of a group, some of them more than once.
func (x *Index) eachMember(ref uint32, visit func(slot Slot)) {
	if ref == 0 {
		return
	}
	l := x.list(ref)
	if l == nil {
		visit(x.all.at(ref).ref)
		return
	}
	exact := len(l.slots) == l.members
	for _, slot := range l.slots {
		if exact || x.entries.at(slot).in(ref) {
			visit(slot)
		}
	}
}

func (x *Index) members(ref uint32) []Slot {
	slots := make([]Slot, 0, x.size(ref))
	x.eachMember(ref, func(slot Slot) { slots = append(slots, slot) })
	slices.Sort(slots)
	return slices.Compact(slots)
}

// Tidy frees what removals have left behind in the member lists.
func (x *Index) Tidy() {
	for _, ref := range x.untidy {
		if l := x.list(ref); l != nil && l.untidy {
			l.slots, l.untidy = x.members(ref), false
		}
	}
	x.untidy = x.untidy[:0]
}

// Vary returns the vary text of a key, and whether the key has entries.
func (x *Index) Vary(key string) (string, bool) {
	ref := x.byHash.find(x.hash(byKey, key))
	if ref == 0 {
		return "", false
	}
	if l := x.list(ref); l != nil {
		return x.varies.get(l.vary), true
	}
	slot := x.all.at(ref).ref
	return x.varies.get(x.entries.at(slot).vary), x.Visible(slot)
}

// Surplus returns the oldest entries that one client, or the public, has for a key beyond a limit.
func (x *Index) Surplus(key, client string, limit int) []Slot {
	keyGroup := x.byHash.find(x.hash(byKey, key))
	smaller, clientGroup := keyGroup, uint32(0)
	if client != "" {
		if clientGroup = x.byHash.find(x.hash(byClient, client)); x.size(clientGroup) < x.size(keyGroup) {
			smaller = clientGroup
		}
	}
	if x.size(smaller) <= limit {
		return nil
	}
	slots := slices.DeleteFunc(x.members(smaller), func(slot Slot) bool {
		e := x.entries.at(slot)
		if e.group(0) != keyGroup || x.Purged(slot) {
			return true
		}
		if client == "" {
			return x.scopes.at(e.partition).Private
		}
		return !e.in(clientGroup)
	})
	slices.SortFunc(slots, func(a, b Slot) int { return cmp.Compare(x.entries.at(a).order, x.entries.at(b).order) })
	return slots[:max(0, len(slots)-limit)]
}
