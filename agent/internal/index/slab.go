package index

const pageSize = 1024

// slab numbers values from 1 and keeps them in pages, so that it grows without copying them.
type slab[T any] struct {
	pages []*[pageSize]T
	free  []uint32
	last  uint32
}

func (s *slab[T]) at(ref uint32) *T { return &s.pages[ref/pageSize][ref%pageSize] }

func (s *slab[T]) len() int { return int(s.last) - len(s.free) }

func (s *slab[T]) add(value T) uint32 {
	var ref uint32
	if n := len(s.free); n > 0 {
		ref, s.free = s.free[n-1], s.free[:n-1]
	} else {
		s.last++
		ref = s.last
		if int(ref/pageSize) == len(s.pages) {
			s.pages = append(s.pages, new([pageSize]T))
		}
	}
	*s.at(ref) = value
	return ref
}

func (s *slab[T]) release(ref uint32) {
	var zero T
	*s.at(ref) = zero
	s.free = append(s.free, ref)
}

// texts keeps one copy of each text in use. The empty text is number 0.
type texts struct {
	numbers map[string]uint32
	values  slab[text]
	bytes   int64
}

type text struct {
	value string
	users int
}

const textOverhead = 80

func (t *texts) use(value string) uint32 {
	if value == "" {
		return 0
	}
	ref, ok := t.numbers[value]
	if !ok {
		ref = t.values.add(text{value: value})
		t.numbers[value] = ref
		t.bytes += textOverhead + int64(len(value))
	}
	t.values.at(ref).users++
	return ref
}

func (t *texts) get(ref uint32) string {
	if ref == 0 {
		return ""
	}
	return t.values.at(ref).value
}

func (t *texts) release(ref uint32) {
	if ref == 0 {
		return
	}
	entry := t.values.at(ref)
	if entry.users--; entry.users == 0 {
		t.bytes -= textOverhead + int64(len(entry.value))
		delete(t.numbers, entry.value)
		t.values.release(ref)
	}
}
