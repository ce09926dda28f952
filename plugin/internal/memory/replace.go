package memory

// Replace puts an entry in the place of one with the same bodies, and reports whether it has. It does
// nothing if a purge or a lost lease has reached the old one meanwhile, which the new one would undo.
func Replace(t *Tier, old, e *Entry, now int64) bool {
	t.Mu.Lock()
	defer t.Mu.Unlock()
	if !holds(t, old) || old.FreshUntil == 0 || old.standInUntil != 0 {
		return false
	}
	return put(t, e, true, now)
}
