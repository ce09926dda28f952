package index

import "math"

// Eviction follows S3-FIFO. A new entry waits in a small queue and reaches the main one only if it
// is used there, or if it is among the ghosts: the names that left a short while ago. A crawler's
// scan thus passes through a tenth of the store and displaces nothing that visitors come back to.
// A slice must come back twice, or two downloads of one large file would pass for many popular entries.
// Each site has both queues; fair.go chooses among them.
type queue struct {
	oldest, newest Slot
	length         int
	cost           int64
	turns          float64 // how many of its entries eviction is due to look at
}

const maxFrequency = 3

func (x *Index) siteOf(e *entry) *site { return x.scopes.at(e.partition).site }

func (x *Index) isSlice(e *entry) bool { return x.scopes.at(e.partition).Part }

func (x *Index) queueOf(e *entry) *queue {
	if e.inMain {
		return &x.siteOf(e).main
	}
	return &x.siteOf(e).small
}

// weigh changes the cost of an entry's queue.
func (x *Index) weigh(e *entry, change int64) {
	x.queueOf(e).cost += change
	if e.inMain {
		x.mainCost += change
	}
}

func (x *Index) push(slot Slot) {
	e := x.entries.at(slot)
	q := x.queueOf(e)
	e.prev, e.next = q.newest, 0
	if q.newest == 0 {
		q.oldest = slot
	} else {
		x.entries.at(q.newest).next = slot
	}
	q.newest = slot
	q.length++
	x.weigh(e, e.bytes())
}

func (x *Index) unlink(slot Slot) {
	e := x.entries.at(slot)
	q := x.queueOf(e)
	if e.prev == 0 {
		q.oldest = e.next
	} else {
		x.entries.at(e.prev).next = e.next
	}
	if e.next == 0 {
		q.newest = e.prev
	} else {
		x.entries.at(e.next).prev = e.prev
	}
	q.length--
	x.weigh(e, -e.bytes())
}

// ghost is found by the low half of a name's hash, and holds the high half. Its lowest bit says
// whether the entry had come back before.
func (x *Index) ghost(name uint64) *uint32 {
	return &x.ghosts[uint64(uint32(name))*uint64(len(x.ghosts))>>32]
}

func (x *Index) admit(slot Slot) {
	e := x.entries.at(slot)
	if len(x.ghosts) > 0 {
		if ghost := x.ghost(e.name); *ghost|1 == uint32(e.name>>32)|1 {
			if e.inMain = !x.isSlice(e) || *ghost&1 == 1; !e.inMain {
				e.hits = 1
			}
			*ghost = 0
		}
	}
	x.siteOf(e).grewAt = e.order
	x.push(slot)
}

// dismiss leaves a ghost for whatever reason the entry goes, so that a popular page that was purged
// or replaced comes back to the main queue.
func (x *Index) dismiss(slot Slot) {
	x.unlink(slot)
	if n := x.entries.len(); n > len(x.ghosts)*3/2 {
		x.ghosts = make([]uint32, n+64)
	}
	e := x.entries.at(slot)
	ghost := x.ghost(e.name)
	if *ghost = uint32(e.name>>32) &^ 1; e.inMain || e.hits > 0 {
		*ghost |= 1
	}
}

// Use notes hits on an entry. The first is spent on the move to the main queue, so that a small
// queue holds only what has not proved itself.
func (x *Index) Use(slot Slot, hits, at int64) {
	e := x.entries.at(slot)
	hits = min(max(hits, 0), math.MaxUint32)
	e.hits = uint32(min(int64(e.hits)+hits, math.MaxUint32))
	e.usedAt = max(e.usedAt, at)
	if !e.inMain {
		if hits == 0 || x.isSlice(e) && e.hits < 2 {
			return
		}
		x.Promote(slot)
		hits--
	}
	e.frequency = uint8(min(int64(e.frequency)+hits, maxFrequency))
}

// Settle moves every entry to the main queue. After a restart nothing is known of their use, and
// in the small queue they would all go before any newcomer.
func (x *Index) Settle() {
	for _, s := range x.sites {
		for s.small.oldest != 0 {
			x.Promote(s.small.oldest)
		}
	}
}

// Promote moves an entry to the end of its site's main queue.
func (x *Index) Promote(slot Slot) {
	x.unlink(slot)
	x.entries.at(slot).inMain = true
	x.push(slot)
}

// inspect returns the oldest entry of a queue, or 0 if its hits have earned it another round.
func (x *Index) inspect(q *queue) Slot {
	slot := q.oldest
	e := x.entries.at(slot)
	if e.frequency == 0 {
		return slot
	}
	e.frequency--
	x.Promote(slot)
	return 0
}
