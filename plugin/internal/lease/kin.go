package lease

import (
	"sync"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

// A change of a middleware's settings can give it a new link, and the old one may never reach the agent
// again. So the new one is its heir, and takes a copy of each purge that it queues.
//
// Links to one address are kin. The agent counts them as one Traefik, so while it is away they apply each
// other's purges to their tiers. Only heirs deliver them, since kin may hold the tokens of different people.

var (
	kinLock sync.Mutex
	kin     = map[string][]*Link{} // by address; replaced, never changed
)

func addKin(l *Link) {
	kinLock.Lock()
	defer kinLock.Unlock()
	kin[l.address] = append(kin[l.address], l)
}

func removeKin(l *Link) {
	kinLock.Lock()
	defer kinLock.Unlock()
	var rest []*Link
	for _, other := range kin[l.address] {
		if other != l {
			rest = append(rest, other)
		}
	}
	kin[l.address] = rest
	if rest == nil {
		delete(kin, l.address)
	}
}

// Bequeath notes that a middleware has moved from this link to another.
func (l *Link) Bequeath(heir *Link) {
	heir.mu.Lock()
	delete(heir.heirs, l.Watcher)
	heir.mu.Unlock()

	l.mu.Lock()
	known := l.heirs[heir.Watcher] != nil
	l.heirs[heir.Watcher] = func(request *wire.PurgeRequest) {
		if heir.life.Err() == nil {
			heir.apply(request)
			heir.deliver(request)
		}
	}
	request := &wire.PurgeRequest{Selectors: l.queued()}
	l.mu.Unlock()
	if !known && len(request.Selectors) > 0 {
		heir.postpone(request.Selectors)
		heir.apply(request)
	}
}

// passOn tells kin and heirs of a purge that this link has queued.
func (l *Link) passOn(request *wire.PurgeRequest) {
	kinLock.Lock()
	others := kin[l.address]
	kinLock.Unlock()
	for _, other := range others {
		if other != l {
			other.apply(request)
		}
	}
	l.mu.Lock()
	var heirs []func(*wire.PurgeRequest)
	for _, heir := range l.heirs {
		heirs = append(heirs, heir)
	}
	l.mu.Unlock()
	for _, heir := range heirs {
		heir(request)
	}
}
