package index

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// wholeGroupSize is the size past which a group is purged as one, without visiting its members.
const wholeGroupSize = 256

// Group names the entries of a scope, or those among them that have a tag.
type Group struct {
	Scope  Scope
	Tagged bool
	Tag    string
}

// Targets is what a purge reaches. An entry can be in it several times.
type Targets struct {
	Groups []Group
	Slots  []Slot
}

// Plan is the effect of a purge. It holds until the index changes.
type Plan struct {
	Remove, Stale Targets
}

func (x *Index) resolve(g Group) (partition, ref uint32) {
	partition, ok := x.byScope[g.Scope]
	if !ok {
		return 0, 0
	}
	if g.Tagged {
		return partition, x.byHash.find(x.tagHash(partition, g.Tag))
	}
	return partition, x.byHash.find(x.wholeHash(partition))
}

// Plan finds what compiled selectors match, taking a ban's tags and type to match every entry.
func (x *Index) Plan(selectors []*purge.Selector) *Plan { return x.PlanReading(selectors, nil) }

// PlanReading is Plan with a way to check those.
func (x *Index) PlanReading(selectors []*purge.Selector, read Reader) *Plan {
	plan, deadline := &Plan{}, time.Now().Add(banTime)
	var removed, staled slotSet
	for _, selector := range selectors {
		targets, seen := &plan.Remove, &removed
		if selector.Stale {
			targets, seen = &plan.Stale, &staled
		}
		single := func(slot Slot) {
			if !x.Purged(slot) && seen.add(slot) {
				targets.Slots = append(targets.Slots, slot)
			}
		}
		m := x.matcher(selector)
		m.read, m.deadline = read, deadline
		m.search(func(g Group) {
			if _, ref := x.resolve(g); x.size(ref) > wholeGroupSize {
				targets.Groups = append(targets.Groups, g)
			} else {
				x.eachMember(ref, single)
			}
		}, single)
	}
	return plan
}

// ID returns the id of an entry.
func (x *Index) ID(slot Slot) ID { return x.entries.at(slot).ID }

// Apply carries out a plan and returns how many entries it reached, slices aside. What it removes
// is purged at once, and waits for Reclaimable to hand it out.
func (x *Index) Apply(plan *Plan) int64 {
	var count int64
	for _, g := range plan.Remove.Groups {
		count += x.bury(g)
	}
	for _, slot := range plan.Remove.Slots {
		if !x.Purged(slot) {
			count += x.doom(slot)
			x.doomed = append(x.doomed, slot)
		}
	}
	return count + x.expire(plan.Stale)
}

func (p *partition) counted(entries int) int64 {
	if p.Part {
		return 0
	}
	return int64(entries)
}

func (x *Index) deduct(p *partition, entries int, cost int64) int64 {
	p.live -= entries
	p.liveCost -= cost
	x.pending += entries
	return p.counted(entries)
}

func (x *Index) doom(slot Slot) int64 {
	e := x.entries.at(slot)
	e.doomed = true
	return x.deduct(x.scopes.at(e.partition), 1, e.bytes())
}

// bury purges a group. It visits the members only if some may have been counted by another purge.
func (x *Index) bury(g Group) int64 {
	partition, ref := x.resolve(g)
	if ref == 0 {
		return 0
	}
	p, l := x.scopes.at(partition), x.list(ref)
	var count int64
	switch {
	case l == nil:
		return x.Apply(&Plan{Remove: Targets{Slots: x.members(ref)}})
	case !g.Tagged || l.members == p.members || p.live == 0:
		count = x.deduct(p, p.live, p.liveCost)
	case p.live == p.members:
		count = x.deduct(p, l.members, l.cost)
	default:
		x.eachMember(ref, func(slot Slot) {
			if !x.Purged(slot) {
				count += x.doom(slot)
			}
		})
	}
	l.buried = true
	x.byHash.remove(x.all.at(ref).hash(), ref)
	x.buried = append(x.buried, ref)
	return count
}

// expire makes the targets stale. One group of each partition can be counted without a visit.
func (x *Index) expire(targets Targets) int64 {
	var count int64
	var seen slotSet
	counted := map[uint32]uint32{}
	single := func(slot Slot) {
		e := x.entries.at(slot)
		if !x.Purged(slot) && seen.add(slot) && !e.in(counted[e.partition]) {
			e.stale = true
			count += x.scopes.at(e.partition).counted(1)
		}
	}
	var rest []uint32
	for _, g := range targets.Groups {
		partition, ref := x.resolve(g)
		if ref == 0 {
			continue
		}
		p, l := x.scopes.at(partition), x.list(ref)
		if l == nil || p.live != p.members || counted[partition] != 0 {
			rest = append(rest, ref)
			continue
		}
		if l.staleBefore == 0 {
			x.staleGroups++
		}
		l.staleBefore, counted[partition] = x.order+1, ref
		count += p.counted(l.members)
	}
	for _, ref := range rest {
		x.eachMember(ref, single)
	}
	for _, slot := range targets.Slots {
		single(slot)
	}
	return count
}

// Purged reports whether an entry only waits to be reclaimed.
func (x *Index) Purged(slot Slot) bool {
	e := x.entries.at(slot)
	if x.pending == 0 || e.doomed {
		return e.doomed
	}
	for i := range int(e.groups) {
		if l := x.list(e.group(i)); l != nil && l.buried {
			return true
		}
	}
	return false
}

func (x *Index) stale(e *entry) bool {
	if x.staleGroups == 0 || e.stale {
		return e.stale
	}
	for i := range int(e.groups) {
		if l := x.list(e.group(i)); l != nil && e.order < l.staleBefore {
			return true
		}
	}
	return false
}

// Reclaimable returns a purged entry, which the caller must remove, or 0 if there is none.
func (x *Index) Reclaimable() Slot {
	for len(x.doomed) > 0 {
		if slot := pop(&x.doomed); x.entries.at(slot).doomed {
			return slot
		}
	}
	for len(x.buried) > 0 {
		ref := x.buried[len(x.buried)-1]
		// The group may have emptied, and its number gone to another.
		for l := x.list(ref); l != nil && l.buried && len(l.slots) > 0; {
			if slot := pop(&l.slots); x.entries.at(slot).in(ref) {
				return slot
			}
		}
		pop(&x.buried)
	}
	x.doomed = nil
	return 0
}

func pop(stack *[]uint32) uint32 {
	last := len(*stack) - 1
	top := (*stack)[last]
	*stack = (*stack)[:last]
	return top
}

// slotSet is a sparse bitmap.
type slotSet map[Slot]uint64

// add reports whether the slot is new to the set.
func (s *slotSet) add(slot Slot) bool {
	if *s == nil {
		*s = slotSet{}
	}
	word, bit := (*s)[slot/64], uint64(1)<<(slot%64)
	(*s)[slot/64] = word | bit
	return word&bit == 0
}
