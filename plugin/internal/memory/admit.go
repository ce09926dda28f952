package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// Heads may take all of the tier but this fraction, which is kept for the hottest bodies. It is
// small, because a head costs many times more to get back than a body.
const bodyShare = 16

// Put adds an entry in place of any other of its key and variant, and reports whether it fits.
// Without keepData, only the head of an entry that the agent has is kept.
func Put(t *Tier, e *Entry, keepData bool, now int64) bool {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	return put(t, e, keepData, now)
}

// Rivals returns how many entries compete for room with a new one, or 0 if it would push out no head.
func Rivals(t *Tier, e *Entry) int {
	size := sizeOfHead(e)
	t.Mu.Lock()
	rivals, room := len(t.Entries), t.limits.Bytes-t.tableBytes-t.headBytes-size
	if (rivals < t.limits.Entries && (room >= t.bodyBytes || room >= t.limits.Bytes/bodyShare)) || t.Entries[e.Meta.Subject.Key+e.Meta.Variant] != nil {
		rivals = 0
	}
	t.Mu.Unlock()
	return rivals
}

func put(t *Tier, e *Entry, keepData bool, now int64) bool {
	name := e.Meta.Subject.Key + e.Meta.Variant
	if old := t.Entries[name]; old != nil {
		remove(t, old)
	}
	e.headSize = sizeOfHead(e)
	size := shed(t, e, keepData)
	if (!e.Backed && e.Bodies[0].Data == nil) || e.headSize+size > t.limits.Bytes || t.limits.Entries < 1 {
		return false
	}
	if e.Meta.Variant != "" {
		capVariants(t, e)
	}
	makeRoom(t, e.headSize, size, 1)

	t.Entries[name] = e
	t.admitted++
	e.Serial = t.admitted
	t.headBytes += e.headSize
	e.place = push(t.heads, t.nodes, newNode(e, nil, ""))
	placeBodies(t, e, e.Bodies)
	post(t, e)
	useSpec(t, e)
	e.usedAt = now
	if e.Meta.InactiveMs != 0 {
		e.postponeDrop()
	}
	if e.Backed && e.Meta.Compressible && len(e.Bodies) == 1 {
		t.awaiting[e.Meta.ID] = e
	}
	return true
}

// shed lets go of the data that the tier will not hold, and returns the size of the rest.
func shed(t *Tier, e *Entry, keepData bool) int64 {
	size := int64(0)
	for _, body := range e.Bodies {
		if body.Size > 0 && (!keepData || body.Size > t.limits.ObjectSize || costOf(e, body) > t.limits.Bytes-e.headSize-size) {
			body.Data = nil
		}
		if body.Data != nil {
			size += costOf(e, body)
		}
	}
	return size
}

// costOf counts a template twice, for its parsed and compressed forms.
func costOf(e *Entry, body *Body) int64 {
	if e.Meta.ESI {
		return 2 * body.Size
	}
	return body.Size
}

// LimitTo ends an entry's life early. It is called before Put.
func (e *Entry) LimitTo(when int64) {
	if when < e.DropAt {
		e.DropAt = when
		e.Meta.KeepUntil = when
	}
}

func placeBodies(t *Tier, e *Entry, bodies []*Body) {
	for _, body := range bodies {
		if len(body.Data) > 0 {
			body.place = push(t.bodies, t.nodes, newNode(e, body, ""))
			t.bodyBytes += costOf(e, body)
		}
	}
}

func useSpec(t *Tier, e *Entry) {
	primary := e.Meta.Subject.Key
	if e.Spec == nil {
		delete(t.Specs, primary)
		return
	}
	use := t.Specs[primary]
	if use == nil {
		use = &SpecUse{}
		t.Specs[primary] = use
	}
	use.Spec = e.Spec
	use.entries++
	e.specUse = use
}

// holds is false for an entry that has been removed, also by Clear.
func holds(t *Tier, e *Entry) bool {
	return e.place != 0 && t.Entries[e.Meta.Subject.Key+e.Meta.Variant] == e
}

// Remove takes an entry out, if it is still there.
func (t *Tier) Remove(e *Entry) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if holds(t, e) {
		remove(t, e)
	}
}

func remove(t *Tier, e *Entry) {
	primary := e.Meta.Subject.Key
	delete(t.Entries, primary+e.Meta.Variant)
	if t.awaiting[e.Meta.ID] == e {
		delete(t.awaiting, e.Meta.ID)
	}
	takeOut(t.heads, t.nodes, e.place)
	e.place = 0
	t.headBytes -= e.headSize
	for _, body := range e.Bodies {
		unplace(t, e, body)
	}
	unpost(t, e)
	if e.specUse != nil {
		e.specUse.entries--
		if e.specUse.entries == 0 && t.Specs[primary] == e.specUse {
			delete(t.Specs, primary)
		}
	}
}

func unplace(t *Tier, e *Entry, body *Body) {
	if body.place != 0 {
		takeOut(t.bodies, t.nodes, body.place)
		t.bodyBytes -= costOf(e, body)
		body.place = 0
	}
}

func makeRoom(t *Tier, headSize, bodySize int64, entries int) {
	for len(t.Entries) > 0 {
		crowded := len(t.Entries)+entries > t.limits.Entries
		if !crowded && t.tableBytes+t.headBytes+headSize+t.bodyBytes+bodySize <= t.limits.Bytes {
			return
		}
		if crowded || t.bodyBytes == 0 || t.bodyBytes+bodySize <= t.limits.Bytes/bodyShare {
			remove(t, victim(t.heads, t.nodes).entry)
		} else {
			evictBody(t, victim(t.bodies, t.nodes))
		}
	}
}

func evictBody(t *Tier, p *node) {
	if !p.entry.Backed {
		remove(t, p.entry)
		return
	}
	unplace(t, p.entry, p.body)
	p.body.Data = nil
	movePrebuilt(t, p.entry, p.body)
	p.entry.document = nil
}

// Wants reports whether a body that is about to be read from disk should stay in memory: there is
// room, or it was last read so recently that keeping it would have paid. Keeping every body would
// only churn the tier when the working set is many times its size.
func Wants(t *Tier, e *Entry, body *Body) bool {
	t.Mu.Lock()
	wanted := WantsLocked(t, e, body)
	t.Mu.Unlock()
	return wanted
}

// WantsLocked is Wants for a caller that has the lock.
func WantsLocked(t *Tier, e *Entry, body *Body) bool {
	room := t.limits.Bytes - t.tableBytes - t.headBytes
	wanted := t.bodyBytes+body.Size <= room || (body.readAt != 0 && t.odometer-body.readAt < room)
	t.odometer += body.Size
	body.readAt = t.odometer
	return wanted && mayHold(t, e, body)
}

func mayHold(t *Tier, e *Entry, body *Body) bool {
	return e.place != 0 && body.Size <= t.limits.ObjectSize && costOf(e, body) <= t.limits.Bytes/2
}

// Promote keeps the data of a body that was read from disk.
func (t *Tier) Promote(e *Entry, body *Body, data []byte) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if body.Data != nil || !holds(t, e) {
		return
	}
	makeRoom(t, 0, costOf(e, body), 0)
	if e.place != 0 {
		body.Data = data
		body.Visited = false
		movePrebuilt(t, e, body)
		placeBodies(t, e, []*Body{body})
	}
}

// AddEncoded attaches the compressed copies that the agent has made of an entry.
func (t *Tier) AddEncoded(id string, bodies []*wire.Body) {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	e := t.awaiting[id]
	if e == nil {
		return
	}
	delete(t.awaiting, id)
	before := e.headSize
	for _, body := range bodies {
		if body.Encoding != "" {
			addBodies(e, []*wire.Body{body})
		}
	}
	e.headSize = sizeOfHead(e)
	t.headBytes += e.headSize - before
	makeRoom(t, 0, 0, 0)
}
