package config

import (
	"crypto/sha256"
	"fmt"
	"sync"
)

// maxKnown bounds each of the two generations of the table.
const maxKnown = 4096

// resolved is a configuration's outcome, which holds as long as its inputs read the same.
type resolved struct {
	settings *Settings
	doubts   []string
	inputs   []*input
}

// Traefik builds every middleware anew for each router at each reload, though few have changed.
var (
	knownLock   sync.Mutex
	recentKnown = map[string]*resolved{}
	olderKnown  = map[string]*resolved{}
)

// digestOf relies on fmt, which sorts a map's keys and spells out each value's type.
func digestOf(raw map[string]interface{}) string {
	sum := sha256.Sum256([]byte(fmt.Sprintf("%#v", raw)))
	return string(sum[:])
}

// recall returns nil for a configuration that is new, or whose files or variables have changed.
func recall(digest string) *resolved {
	knownLock.Lock()
	r := recentKnown[digest]
	if r == nil {
		r = olderKnown[digest]
	}
	knownLock.Unlock()
	if r == nil {
		return nil
	}
	for _, in := range r.inputs {
		if !in.unchanged() {
			return nil
		}
	}
	return r
}

func remember(digest string, r *resolved) {
	knownLock.Lock()
	if len(recentKnown) >= maxKnown {
		olderKnown = recentKnown
		recentKnown = map[string]*resolved{}
	}
	recentKnown[digest] = r
	knownLock.Unlock()
}
