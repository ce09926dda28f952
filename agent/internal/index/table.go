package index

// table finds a nonzero reference by a hash that the referent holds, at about six bytes for each.
// A Go map would take four times that. Shards grow one at a time, so no insertion pauses for long.
type table struct {
	shards [256]shard
	hashOf func(ref uint32) uint64
}

// shard uses linear probing and is never more than three quarters full.
type shard struct {
	cells []uint32
	used  int
}

func (t *table) shard(hash uint64) *shard { return &t.shards[hash>>56] }

func (s *shard) home(hash uint64) int { return int(uint64(uint32(hash)) * uint64(len(s.cells)) >> 32) }

func (s *shard) next(i int) int {
	if i+1 == len(s.cells) {
		return 0
	}
	return i + 1
}

func (s *shard) place(hash uint64, ref uint32) {
	i := s.home(hash)
	for s.cells[i] != 0 {
		i = s.next(i)
	}
	s.cells[i] = ref
}

// find returns 0 if no reference has the hash.
func (t *table) find(hash uint64) uint32 {
	s := t.shard(hash)
	if s.used == 0 {
		return 0
	}
	for i := s.home(hash); s.cells[i] != 0; i = s.next(i) {
		if t.hashOf(s.cells[i]) == hash {
			return s.cells[i]
		}
	}
	return 0
}

func (t *table) insert(hash uint64, ref uint32) {
	s := t.shard(hash)
	s.used++
	if s.used*4 > len(s.cells)*3 {
		t.grow(s)
	}
	s.place(hash, ref)
}

func (t *table) grow(s *shard) {
	old := s.cells
	s.cells = make([]uint32, len(old)*3/2+8)
	// Hashes are fetched in batches, apart from the probing, so that their cache misses overlap.
	var hashes [256]uint64
	for len(old) > 0 {
		batch := old[:min(len(old), len(hashes))]
		old = old[len(batch):]
		for i, ref := range batch {
			if ref != 0 {
				hashes[i] = t.hashOf(ref)
			}
		}
		for i, ref := range batch {
			if ref != 0 {
				s.place(hashes[i], ref)
			}
		}
	}
}

// remove takes out a reference that is in the table, and closes the gap in its probe sequence.
func (t *table) remove(hash uint64, ref uint32) {
	s := t.shard(hash)
	gap := s.home(hash)
	for s.cells[gap] != ref {
		gap = s.next(gap)
	}
	size := len(s.cells)
	for i := s.next(gap); s.cells[i] != 0; i = s.next(i) {
		home := s.home(t.hashOf(s.cells[i]))
		if (i-home+size)%size >= (i-gap+size)%size {
			s.cells[gap], gap = s.cells[i], i
		}
	}
	s.cells[gap] = 0
	s.used--
}
