package memory

import "github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"

// Heads may take all of the tier but this fraction, which is kept for the hottest bodies. It is
// small, because a head costs many times more to get back than a body.
const bodyShare = 16

// Put adds an entry in place of any other of its key and variant, and reports whether it fits.
// Without keepData, only the head of an entry that the agent has is kept.
func (t *Tier) Put(e *Entry, keepData bool, now int64) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.put(e, keepData, now)
}

func (t *Tier) put(e *Entry, keepData bool, now int64) bool {
	name := e.Meta.Subject.Key + e.Meta.Variant
	if old := t.entries[name]; old != nil {
		t.remove(old)
	}
	size := t.shed(e, keepData)
	if (!e.Backed && e.bodies[0].data == nil) || e.headSize+size > t.limits.Bytes || t.limits.Entries < 1 {
		return false
	}
	t.capVariants(e)
	t.makeRoom(e.headSize, size, 1)

	t.entries[name] = e
	t.headBytes += e.headSize
	e.place = t.heads.push(&node{entry: e})
	t.placeBodies(e, e.bodies)
	t.post(e)
	t.useSpec(e)
	e.usedAt = now
	if e.Meta.InactiveMs != 0 {
		e.postponeDrop()
	}
	if e.Backed && e.Meta.Compressible && len(e.bodies) == 1 {
		t.awaiting[e.Meta.ID] = e
	}
	return true
}

// shed lets go of the data that the tier will not hold, and returns the size of the rest.
func (t *Tier) shed(e *Entry, keepData bool) int64 {
	size := int64(0)
	for _, body := range e.bodies {
		if body.Size > 0 && (!keepData || body.Size > t.limits.ObjectSize || e.costOf(body) > t.limits.Bytes-e.headSize-size) {
			body.data = nil
		}
		if body.data != nil {
			size += e.costOf(body)
		}
	}
	return size
}

// costOf counts a template twice, for its parsed and compressed forms.
func (e *Entry) costOf(body *Body) int64 {
	if e.Meta.ESI {
		return 2 * body.Size
	}
	return body.Size + readyOverhead
}

// LimitTo ends an entry's life early. It is called before Put.
func (e *Entry) LimitTo(when int64) {
	if when < e.dropAt {
		e.dropAt = when
		e.Meta.KeepUntil = when
	}
}

func (t *Tier) placeBodies(e *Entry, bodies []*Body) {
	for _, body := range bodies {
		if len(body.data) > 0 {
			body.place = t.bodies.push(&node{entry: e, body: body})
			t.bodyBytes += e.costOf(body)
		}
	}
}

func (t *Tier) useSpec(e *Entry) {
	primary := e.Meta.Subject.Key
	if e.Spec == nil {
		delete(t.specs, primary)
		return
	}
	use := t.specs[primary]
	if use == nil {
		use = &specUse{}
		t.specs[primary] = use
	}
	use.spec = e.Spec
	use.entries++
	e.specUse = use
}

// holds is false for an entry that has been removed, also by Clear.
func (t *Tier) holds(e *Entry) bool {
	return e.place != 0 && t.entries[e.Meta.Subject.Key+e.Meta.Variant] == e
}

// Remove takes an entry out, if it is still there.
func (t *Tier) Remove(e *Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.holds(e) {
		t.remove(e)
	}
}

func (t *Tier) remove(e *Entry) {
	primary := e.Meta.Subject.Key
	delete(t.entries, primary+e.Meta.Variant)
	if t.awaiting[e.Meta.ID] == e {
		delete(t.awaiting, e.Meta.ID)
	}
	t.heads.remove(e.place)
	e.place = 0
	t.headBytes -= e.headSize
	for _, body := range e.bodies {
		t.unplace(e, body)
	}
	t.unpost(e)
	if e.specUse != nil {
		e.specUse.entries--
		if e.specUse.entries == 0 && t.specs[primary] == e.specUse {
			delete(t.specs, primary)
		}
	}
}

func (t *Tier) unplace(e *Entry, body *Body) {
	if body.place != 0 {
		t.bodies.remove(body.place)
		t.bodyBytes -= e.costOf(body)
		body.place = 0
	}
}

func (t *Tier) makeRoom(headSize, bodySize int64, entries int) {
	for len(t.entries) > 0 {
		crowded := len(t.entries)+entries > t.limits.Entries
		if !crowded && t.headBytes+headSize+t.bodyBytes+bodySize <= t.limits.Bytes {
			return
		}
		if crowded || t.bodyBytes == 0 || t.bodyBytes+bodySize <= t.limits.Bytes/bodyShare {
			t.remove(t.heads.victim().entry)
		} else {
			t.evictBody(t.bodies.victim())
		}
	}
}

func (t *Tier) evictBody(p *node) {
	if !p.entry.Backed {
		t.remove(p.entry)
		return
	}
	t.unplace(p.entry, p.body)
	p.body.data = nil
	p.body.ready = nil
	p.entry.document = nil
}

// Wants reports whether a body that is about to be read from disk should stay in memory: there is
// room, or it was last read so recently that keeping it would have paid. Keeping every body would
// only churn the tier when the working set is many times its size.
func Wants(t *Tier, e *Entry, body *Body) bool {
	t.mu.Lock()
	wanted := t.headBytes+t.bodyBytes+body.Size <= t.limits.Bytes ||
		(body.readAt != 0 && t.odometer-body.readAt < t.limits.Bytes-t.headBytes)
	wanted = wanted && e.place != 0 && body.Size <= t.limits.ObjectSize && e.costOf(body) <= t.limits.Bytes/2
	t.odometer += body.Size
	body.readAt = t.odometer
	t.mu.Unlock()
	return wanted
}

// Promote keeps the data of a body that was read from disk.
func (t *Tier) Promote(e *Entry, body *Body, data []byte) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if body.data != nil || !t.holds(e) {
		return
	}
	t.makeRoom(0, e.costOf(body), 0)
	if e.place != 0 {
		body.data = data
		body.visited = false
		t.placeBodies(e, []*Body{body})
	}
}

// AddEncoded attaches the compressed copies that the agent has made of an entry.
func (t *Tier) AddEncoded(id string, bodies []*wire.Body) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.awaiting[id]
	if e == nil {
		return
	}
	delete(t.awaiting, id)
	before := e.headSize
	for _, body := range bodies {
		if body.Encoding != "" {
			e.addBodies([]*wire.Body{body})
		}
	}
	t.headBytes += e.headSize - before
	t.makeRoom(0, 0, 0)
}
