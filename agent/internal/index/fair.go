package index

// site is the part of the store that one site takes. It exists while it has entries or writes.
type site struct {
	name        string
	small, main queue
	writing     int64  // bytes of bodies that are not committed yet; they count as never hit
	grewAt      uint64 // the order of its latest entry
	position    int    // in sites
}

const (
	siteMemory = 200
	// A site with fewer entries, none of them hit, may be one of many host names in a scan.
	fewEntries = 8
)

func (s *site) neverHit() int64 { return s.small.cost + s.writing }

func (s *site) cost() int64 { return s.neverHit() + s.main.cost }

// shares chooses whose entries are evicted.
//
// Half of the store is divided among a site's rivals: with n sites, one that holds less than
// 1/(2(n-1)) of it loses nothing to the others. The rest goes by use, so a flood of host names
// cannot claim more than half. The tenth for entries that were never hit is divided likewise.
type shares struct {
	sites    []*site
	named    map[string]*site
	mainCost int64
	writing  int64

	due     []turn // what is left of the present round
	exposed exposure
}

// turn is a queue that eviction may take from.
type turn struct {
	site  *site
	queue *queue
}

// exposure reports whether a site's queue may lose an entry.
type exposure func(x *Index, s *site) bool

func (x *Index) siteFor(name string) *site {
	s := x.named[name]
	if s == nil {
		s = &site{name: name, position: len(x.sites)}
		x.sites, x.named[name] = append(x.sites, s), s
	}
	return s
}

func (x *Index) dropIfEmpty(s *site) {
	if s.small.length+s.main.length > 0 || s.writing > 0 {
		return
	}
	last := x.sites[len(x.sites)-1]
	x.sites[s.position], last.position = last, s.position
	x.sites[len(x.sites)-1] = nil
	x.sites = x.sites[:len(x.sites)-1]
	delete(x.named, s.name)
}

// AddWriting changes the bytes that are being written for a site.
func (x *Index) AddWriting(name string, change int64) {
	s := x.siteFor(name)
	s.writing += change
	x.writing += change
	x.dropIfEmpty(s)
}

// Load is the disk space of a site, or of the whole store.
type Load struct {
	Total   int64
	Hit     int64 // entries that visitors have come back to
	Writing int64
}

// Load describes the whole store.
func (x *Index) Load() Load { return Load{x.cost + x.writing, x.mainCost, x.writing} }

// LoadOf describes one site.
func (x *Index) LoadOf(name string) Load {
	s := x.named[name]
	if s == nil {
		return Load{}
	}
	return Load{s.cost(), s.main.cost, s.writing}
}

// Sites names the sites that take space.
func (x *Index) Sites() []string {
	names := make([]string, len(x.sites))
	for i, s := range x.sites {
		names[i] = s.name
	}
	return names
}

// share is how much of some space is safe for one site.
func (x *Index) share(space int64) int64 {
	if len(x.sites) < 2 {
		return 0
	}
	return space / int64(2*(len(x.sites)-1))
}

func pastItsShare(x *Index, s *site) bool { return s.cost() >= x.share(x.Load().Total) }

// scanned spares a site within its share only while it is not the one that grows. Otherwise a
// crawler on a small site would push out the popular pages of a large one.
func scanned(x *Index, s *site) bool {
	growing := s.writing > 0 || x.order-s.grewAt <= uint64(x.Len()/16)
	unproven := s.main.length == 0 && s.small.length < fewEntries
	return s.neverHit() >= x.share(x.Load().Total/10) && (growing || unproven || pastItsShare(x, s))
}

func anyone(*Index, *site) bool { return true }

func smallQueue(s *site) *queue { return &s.small }

func mainQueue(s *site) *queue { return &s.main }

// Victim returns the entry to evict next, or 0 if there is none.
func (x *Index) Victim() Slot {
	for x.Len() > 0 {
		if len(x.due) == 0 {
			x.startRound()
			continue
		}
		next := x.due[len(x.due)-1]
		if next.queue.turns < 1 || next.queue.length == 0 || !x.exposed(x, next.site) {
			next.queue.turns = min(next.queue.turns, 1)
			x.due = x.due[:len(x.due)-1]
			continue
		}
		next.queue.turns--
		if slot := x.inspect(next.queue); slot != 0 {
			return slot
		}
	}
	return 0
}

func (x *Index) startRound() {
	var neverHit int64
	for _, s := range x.sites {
		if scanned(x, s) {
			neverHit += s.neverHit()
		}
	}
	_ = neverHit*10 > x.Load().Total && x.deal(smallQueue, scanned) ||
		x.deal(mainQueue, pastItsShare) || x.deal(smallQueue, pastItsShare) ||
		x.deal(smallQueue, anyone) || x.deal(mainQueue, anyone)
}

// deal gives the exposed queues turns in proportion to their length, as one common queue would, and
// reports whether there are any. A round grows with the number of sites, which pays for visiting them.
func (x *Index) deal(queueOf func(*site) *queue, exposed exposure) bool {
	entries := 0
	for _, s := range x.sites {
		if exposed(x, s) {
			entries += queueOf(s).length
		}
	}
	if entries == 0 {
		return false
	}
	x.exposed = exposed
	perEntry := float64(len(x.sites)/16+1) / float64(entries)
	for _, s := range x.sites {
		if q := queueOf(s); q.length > 0 && exposed(x, s) {
			if q.turns += perEntry * float64(q.length); q.turns >= 1 {
				x.due = append(x.due, turn{s, q})
			}
		}
	}
	return true
}

// VictimOf returns the entry of one site to evict next, or 0 if it has none.
func (x *Index) VictimOf(name string) Slot {
	for s := x.named[name]; s != nil && s.small.length+s.main.length > 0; {
		q := &s.main
		if q.length == 0 || s.small.length > 0 && s.neverHit()*10 > s.cost() {
			q = &s.small
		}
		if slot := x.inspect(q); slot != 0 {
			return slot
		}
	}
	return 0
}

// UsageOf sums the unpurged entries of a site. Slices add only bytes.
func (x *Index) UsageOf(name string) (entries, bytes int64) {
	for _, ref := range x.bySite[name] {
		p := x.scopes.at(ref)
		entries, bytes = entries+p.counted(p.live), bytes+p.liveCost
	}
	return entries, bytes
}
