package memory

// An entry that may have missed a purge is in doubt. It is past its dropAt, so nothing serves it, but
// Find turns it into a stand-in: a stale entry that is good only for a backend that fails.

// An entry that was born further ahead than this was made by a wrong clock, and has no known age.
const maxAheadMs = 5000

// Doubt puts all present entries in doubt.
func (t *Tier) Doubt() {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	for _, e := range t.Entries {
		if e.standInUntil == 0 {
			e.standInUntil = lastUseOnError(e)
		}
		e.DropAt = 0
	}
}

// DoubtFrom puts an entry in doubt from the given time on. It is called before Put.
func (e *Entry) DoubtFrom(when int64) {
	e.standInUntil = lastUseOnError(e)
	e.LimitTo(when)
}

func lastUseOnError(e *Entry) int64 {
	if until := e.Meta.FreshUntil + e.Meta.StaleIfErrorMs; until < e.DropAt {
		return until
	}
	return e.DropAt
}

// standInFor replaces an entry in doubt, and returns the stand-in or nil. It needs the lock.
func standInFor(t *Tier, e *Entry, now int64) *Entry {
	if now >= e.standInUntil || e.Meta.StaleIfErrorMs == 0 || e.Meta.Part || e.Meta.Slicing != nil {
		return nil
	}
	meta := *e.Meta
	if meta.FreshUntil > meta.BornAt {
		meta.FreshUntil = meta.BornAt + 1
	}
	meta.PurgedStale = true
	meta.KeepUntil = e.standInUntil
	meta.StaleIfErrorMs = e.standInUntil - meta.FreshUntil
	meta.StaleWhileRevalidateMs = 0
	meta.StaleWhileUpdatingMs = 0
	meta.Bodies = bodiesOf(e)
	standIn := NewEntry(&meta, StoredHeader(e), e.Spec)
	standIn.Backed = e.Backed
	if !put(t, standIn, true, now) {
		return nil
	}
	return standIn
}
