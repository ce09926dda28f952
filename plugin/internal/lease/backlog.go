package lease

import (
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
	"github.com/traefik-lscache/traefik-lscache/plugin/purge"
)

// Walking the tiers for a purge can take seconds, and the pongs that follow it must not wait so long. So the
// stream's reader only enters a purge in the history, which stops the fetches that it overtakes, and leaves
// the walk to another goroutine. That one acknowledges the purge.
//
// The agent waits for the acknowledgement only until the end of the lease that the link held when the purge
// came. Until the walk is done, the tiers are therefore trusted no longer than that, whatever leases come
// meanwhile. Past that time requests go to the agent's store, which has applied the purge.

// A link whose backlog passes this size ends its session, as the agent does with one that stops reading.
const maxBacklogBytes = 32 << 20

// backlog is a run of the agent's events that are walked, and acknowledged, together.
type backlog struct {
	deadline  time.Time // the end of the lease when the first of them came
	selectors []*purge.Selector
	ids       []string
	bytes     int

	// These two name the last of them.
	session  *session
	sequence uint64
}

// takeEvent enters an event in the history and in the backlog. request is nil for one that is no purge.
func (l *Link) takeEvent(s *session, sequence uint64, request *wire.PurgeRequest) {
	if request != nil {
		request = compiled(request)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.unwalked == nil {
		l.unwalked = &backlog{deadline: l.leaseEnd}
	}
	b := l.unwalked
	b.session = s
	b.sequence = sequence
	l.sequence = sequence
	if request != nil {
		l.remember(request)
		b.selectors = append(b.selectors, request.Selectors...)
		b.ids = append(b.ids, request.ID)
		b.bytes += weigh(request)
	}
	if b.bytes > maxBacklogBytes {
		l.detach(s)
	}
	if l.walking == nil {
		l.startWalk()
	}
}

// startWalk needs the lock.
func (l *Link) startWalk() {
	b, members, attached := l.unwalked, l.members, l.attached
	l.walking = b
	l.unwalked = nil
	host.Go(func() {
		walk(members, b.selectors, attached)
		l.finishWalk(b)
		b.session.send(&wire.WatchRequest{Ack: b.sequence})
	})
}

func (l *Link) finishWalk(b *backlog) {
	for _, id := range b.ids {
		l.noteEcho(id)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.walking = nil
	if l.unwalked != nil {
		l.startWalk()
	}
	if l.trusting && l.leaseEnd.After(b.deadline) {
		l.trustTiers()
	}
}
