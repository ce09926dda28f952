package storage

import "hash/maphash"

const recentGeneration = 32 << 10

var seed = maphash.MakeSeed()

// Recent is a table of numbers that forgets the older half when it is full. It holds hashes of the
// names, so its size is fixed. Its owner locks it.
type Recent struct {
	young map[uint64]int64
	old   map[uint64]int64
}

// NewRecent returns an empty table.
func NewRecent() *Recent {
	return &Recent{young: map[uint64]int64{}, old: map[uint64]int64{}}
}

// Recall returns 0 for a name that the table does not have.
func Recall(r *Recent, name string) int64 {
	hash := maphash.String(seed, name)
	if value, found := r.young[hash]; found {
		return value
	}
	return r.old[hash]
}

// Note sets a name's number.
func Note(r *Recent, name string, value int64) {
	if len(r.young) >= recentGeneration {
		r.old = r.young
		r.young = map[uint64]int64{}
	}
	r.young[maphash.String(seed, name)] = value
}
