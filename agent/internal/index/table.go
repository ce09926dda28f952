package index

// table finds a nonzero reference by a hash that the referent holds, at about eleven bytes for each.
// A Go map would take more than twice that. Shards grow one at a time, so no insertion pauses for long.
type table struct {
	shards  [256]shard
	hashOf  func(ref uint32) uint64
	fetched uint32 // keeps the compiler from dropping the reads of prefetch
}

// shard uses linear probing and is never more than five sixths full.
type shard struct {
	cells []cell
	used  int
}

// cell repeats half of the hash, so that probing and growing need not visit the referents.
type cell struct{ hash, ref uint32 }

func (t *table) shard(hash uint64) *shard { return &t.shards[hash>>56] }

func (s *shard) home(hash uint32) int { return int(uint64(hash) * uint64(len(s.cells)) >> 32) }

func (s *shard) next(i int) int {
	if i+1 == len(s.cells) {
		return 0
	}
	return i + 1
}

func (s *shard) place(c cell) {
	i := s.home(c.hash)
	for s.cells[i].ref != 0 {
		i = s.next(i)
	}
	s.cells[i] = c
}

// prefetch reads the first cell of each hash, so that the cache misses overlap.
func (t *table) prefetch(hashes []uint64) {
	for _, hash := range hashes {
		if s := t.shard(hash); s.used > 0 {
			t.fetched += s.cells[s.home(uint32(hash))].ref
		}
	}
}

// find returns 0 if no reference has the hash.
func (t *table) find(hash uint64) uint32 {
	s := t.shard(hash)
	if s.used == 0 {
		return 0
	}
	for i := s.home(uint32(hash)); s.cells[i].ref != 0; i = s.next(i) {
		if c := s.cells[i]; c.hash == uint32(hash) && t.hashOf(c.ref) == hash {
			return c.ref
		}
	}
	return 0
}

func (t *table) insert(hash uint64, ref uint32) {
	s := t.shard(hash)
	if s.used++; s.used*6 > len(s.cells)*5 {
		old := s.cells
		s.cells = make([]cell, len(old)*4/3+8)
		for _, c := range old {
			if c.ref != 0 {
				s.place(c)
			}
		}
	}
	s.place(cell{hash: uint32(hash), ref: ref})
}

// remove takes out a reference that is in the table, and closes the gap in its probe sequence.
func (t *table) remove(hash uint64, ref uint32) {
	s := t.shard(hash)
	gap := s.home(uint32(hash))
	for s.cells[gap].ref != ref {
		gap = s.next(gap)
	}
	size := len(s.cells)
	for i := s.next(gap); s.cells[i].ref != 0; i = s.next(i) {
		if (i-s.home(s.cells[i].hash)+size)%size >= (i-gap+size)%size {
			s.cells[gap], gap = s.cells[i], i
		}
	}
	s.cells[gap] = cell{}
	s.used--
}
