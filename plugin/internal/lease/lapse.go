package lease

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/host"
)

// A lease also runs out while the agent is well: Traefik was paused, or is too busy to read its stream.
// Such a lapse closes the memory tier but loses nothing. The stream is in order, so its next pong vouches
// for every purge that came meanwhile. Requests wait for that pong, which also frees the processor for it.
//
// The link gives the agent up only after its silence has lasted through a number of beats. They are
// counted and not timed, so a pause of Traefik adds at most one, and a busy Traefik counts slowly.

const (
	beatInterval = 250 * time.Millisecond
	// These take less than a lease, so a frozen agent is given up as its lease ends, and no request waits.
	patientBeats = 10
)

// keepWatch ends a session that has no lease and whose agent is silent.
func (l *Link) keepWatch(s *session) {
	for s.ctx.Err() == nil {
		time.Sleep(beatInterval)
		if atomic.AddInt32(s.silentBeats, 1) < patientBeats {
			continue
		}
		l.mu.Lock()
		checkLease(l)
		if time.Until(s.leaseEnd) <= 0 && isSilent(s) {
			l.detach(s)
		}
		l.mu.Unlock()
	}
}

func isSilent(s *session) bool {
	return atomic.LoadInt32(s.silentBeats) >= patientBeats
}

// The functions below need the link's lock.

// lapse is for an attached link whose lease has run out.
func (l *Link) lapse() {
	if isSilent(l.session) {
		host.Errorf("the agent at %s has not renewed the lease; caching in memory only, for seconds at a time", l.address)
		l.detach(l.session)
	} else if l.renewal == nil {
		host.Debugf("the lease of the agent at %s has lapsed; waiting for the next", l.address)
		renewal := host.NewEvent()
		l.renewal = renewal
		host.After(l.Timeout, func() { renewal.Fire() })
	}
}

func (l *Link) endLapse() {
	if l.renewal != nil {
		l.renewal.Fire()
		l.renewal = nil
	}
}

// awaitRenewal lets go of the lock until a lapse has ended, or has lasted for the agent's timeout.
// It reports whether the lapse has ended.
func (l *Link) awaitRenewal() bool {
	renewal := l.renewal
	l.mu.Unlock()
	renewal.Wait(context.Background())
	l.mu.Lock()
	checkLease(l)
	return l.renewal == nil
}
