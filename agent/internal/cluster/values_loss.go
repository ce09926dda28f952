package cluster

import (
	"encoding/json"
	"sync"
	"time"
)

// valueMark says how far the key-value data in Redis has come. Redis cannot tell what it has lost,
// but an agent that has seen a later mark can.
type valueMark struct {
	ID     string `json:"id"` // new whenever the data starts from nothing
	Writes int64  `json:"writes"`
	Values int64  `json:"values"`
}

// markParts is how many parts of a script's reply hold a mark.
const markParts = 3

func parseMark(parts []string) valueMark {
	return valueMark{parts[0], number(parts, 1), number(parts, 2)}
}

// witness keeps the latest mark that this agent has seen.
type witness struct {
	mu     sync.Mutex
	latest valueMark
	losses int
	saved  valueMark
}

// recollection is what a witness knew before a call. Replies can overtake each other, so only that
// can be held against the call's.
type recollection struct {
	valueMark
	losses int
}

func (w *witness) recall() recollection {
	w.mu.Lock()
	defer w.mu.Unlock()
	return recollection{w.latest, w.losses}
}

// see takes the marks from before and after a script, and reports a loss that no other call has.
func (w *witness) see(known recollection, before, after valueMark) (lost bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if known.losses != w.losses {
		return false
	}
	if known.ID != "" && (before.ID != known.ID || before.Writes < known.Writes) {
		w.latest = after
		w.losses++
		return before.ID == known.ID || known.Values > 0
	}
	if w.latest.ID == "" || after.ID == w.latest.ID && after.Writes > w.latest.Writes {
		w.latest = after
	}
	return false
}

// save lets the next process notice a loss too.
func (w *witness) save(s *state) error {
	w.mu.Lock()
	latest, changed := w.latest, w.latest != w.saved
	w.saved = latest
	w.mu.Unlock()
	if !changed {
		return nil
	}
	text, _ := json.Marshal(latest) // a string and numbers cannot fail
	s.stage(valueMarkKey, string(text))
	return s.save()
}

func (v *Values) reportLoss(known, found valueMark) {
	const advice = "; `lscache restore` loads a backup, and the manual says how to make Redis keep its data"
	v.lostAt.Store(time.Now().Unix())
	if known.ID == found.ID {
		v.node.log.Error("Redis has lost the latest writes of key-value data"+advice, "writes", known.Writes-found.Writes)
	} else {
		v.node.log.Error("Redis has lost key-value data"+advice, "had", known.Values, "has", found.Values)
	}
}

// warnings tells of a loss for a day, or until a restore through this agent.
func (v *Values) warnings() []string {
	at := time.Unix(v.lostAt.Load(), 0)
	if time.Since(at) > 24*time.Hour {
		return nil
	}
	return []string{"Redis has lost key-value data, as noticed at " + at.UTC().Format(time.RFC3339) + "; lscache restore loads a backup"}
}
