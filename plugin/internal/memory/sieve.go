package memory

// maxSweep bounds the work of one eviction when everything has been visited.
const maxSweep = 512

// sieve orders items for eviction by the SIEVE algorithm (Zhang et al., NSDI 2024). A hit only sets
// a flag, and items that are never used again leave first, so a crawler does not flush the hot pages.
type sieve struct {
	newest int
	oldest int
	hand   int
}

func push(s *sieve, all *nodes, n *node) int {
	s.newest = insert(all, n, s.newest)
	if s.oldest == 0 {
		s.oldest = s.newest
	}
	return s.newest
}

func takeOut(s *sieve, all *nodes, number int) {
	n := unlink(all, number)
	if s.hand == number {
		s.hand = n.newer
	}
	if s.newest == number {
		s.newest = n.older
	}
	if s.oldest == number {
		s.oldest = n.newer
	}
}

// victim returns the next item to evict. The sieve must not be empty.
func victim(s *sieve, all *nodes) *node {
	for step := 0; ; step++ {
		if s.hand == 0 {
			s.hand = s.oldest
		}
		n := all.at[s.hand]
		visited := n.entry.Visited
		if n.body == nil {
			n.entry.Visited = false
		} else {
			visited = n.body.Visited
			n.body.Visited = false
		}
		if !visited || step == maxSweep {
			return n
		}
		s.hand = n.newer
	}
}
